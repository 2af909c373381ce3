"""Where the header says that the target is, and how far that can be believed."""

import math

import numpy as np

from .._base.types import Floats
from .._base.warnings import warn
from .._io.pixel_file import PixelFile
from .._io.target import Target
from .._io.wcs import Position, moved, on_stamp, wcs_position

_CENTRED = 0.15  # pixels; lightkurve finds the middle from one cadence's pointing
_SAME_TARGET = 2.0  # pixels from the middle of a cutout, within which it was cut around its file's own target
_J2000 = 2451545.0


def travel(file: PixelFile, target: Target, time: Floats, proper_motion: tuple[float, float] | None) -> Floats | None:
    """Degrees east and north that the target has moved since 2000, if its file does not allow for that."""
    if proper_motion is None or not file.from_full_frames:
        return None
    years = (float(np.median(time)) + target.mission.time_offset - _J2000) / 365.25
    degrees: Floats = np.array(proper_motion) * years / 3.6e6
    return degrees


def aim(file: PixelFile, target: Target, wanted: bool, degrees: Floats | None) -> tuple[Position | None, bool]:
    """The target's position on the stamp, and whether it is exact.

    `wanted`: no aperture says which star is meant. `degrees` is from `travel`.
    """
    position, exact = wcs_position(file), target.mission.exact_wcs
    if not exact or position is None:
        return on_stamp(position, file), False
    # lightkurve's cutout() puts the new stamp's middle in place of the target's position. The WCS's reference point
    # stays on the target, as in every file of the mission's and of TESScut's.
    middle = [(size - 1) / 2 for size in file.flux.shape[1:]]
    if math.dist(position, middle) < _CENTRED:
        former = wcs_position(file, reference=True)
        position, exact = (former, True) if former and math.dist(former, middle) < _SAME_TARGET else (position, False)
    if exact and degrees is not None:
        position = moved(position, degrees, file) or position
    if on_stamp(position, file):
        return position, exact
    if wanted:
        warn(
            "target_off_stamp",
            f"the target's position is off the stamp, at row {position[0]:.1f} and column {position[1]:.1f}. The star "
            "nearest the middle is measured instead, and crowding is that star's",
        )
    return None, False
