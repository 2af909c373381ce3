"""Where the header says that the target is, and how far that can be believed."""

import math

from .._base.warnings import warn
from .._io.pixel_file import PixelFile, catalogue_position, wcs_position
from .._io.target import Target
from .locate import Position

_CENTRED = 0.15  # pixels; lightkurve finds the middle from one cadence's pointing
_SAME_TARGET = 2.0  # pixels from the middle of a cutout, within which it was cut around its file's own target


def aim(file: PixelFile, target: Target, wanted: bool) -> tuple[Position | None, bool]:
    """The target's position on the stamp, and whether it is exact. `wanted`: no aperture says which star is meant."""
    position = catalogue_position(file)
    if not target.mission.exact_wcs:
        return position, False
    if position is None:
        if wanted and (beyond := wcs_position(file)):
            warn(
                "target_off_stamp",
                f"the target's position is off the stamp, at row {beyond[0]:.1f} and column {beyond[1]:.1f}. The star "
                "nearest the middle is measured instead, and crowding is that star's",
            )
        return None, False
    # lightkurve's cutout() puts the new stamp's middle in place of the target's position. The WCS's reference point
    # stays on the target, as in every file of the mission's and of TESScut's.
    middle = [(size - 1) / 2 for size in file.flux.shape[1:]]
    if math.dist(position, middle) < _CENTRED:
        former = wcs_position(file, reference=True)
        return (former, True) if former and math.dist(former, middle) < _SAME_TARGET else (position, False)
    return position, True
