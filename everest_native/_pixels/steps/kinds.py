"""What a mission's list of steps holds, and what the steps are given."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._base.types import Bools, Floats
from ..background import Background
from ..locate import LocatedTarget
from ..photometry import Photometry, Stamp
from ..scene import Scene
from ..stars.psf_fit import PsfFit


@dataclass(frozen=True)
class Frames:
    """The whole stamp through time, and what has been found in it. Shapes are in cadences n."""

    cube: Floats  # (n, rows, columns) e-/s
    usable: Bools  # (n)
    quiet: Bools  # (n) the usable frames that the stamp's usual image is made from
    per_bin: int  # cadences in half an hour
    has_background: bool  # whether it is still to be subtracted
    scene: Scene
    psf_fit: PsfFit | None


@dataclass(frozen=True)
class PixelSteps:
    """In the order in which they are taken."""

    # (cube, usable) The frames of low background, where that is still to be subtracted.
    quiet_frames: Callable[[Floats, Bools], Bools]
    # (the pixels' usual values, their noise) What an earlier subtraction left of the background in each.
    left_over: Callable[[Floats, float], float]
    # Also for a neighbour. The target's own image is then kept, and never sought in a file's three frames.
    always_fits_psf: bool
    # (scene, target, PSF fit, each pixel's noise, saturation limit) The automatic one, if the star is not saturated.
    aperture: Callable[[Scene, LocatedTarget, PsfFit | None, Floats, float], Bools]
    # The stars' usual image, less the background.
    starlight: Callable[[Frames], Floats]
    # (frames, the aperture, the same with its NaN pixels, the errors of its pixels)
    background: Callable[[Frames, Bools, Bools, Floats | None], Background]
    # Each adds to a target's photometry.
    measurements: tuple[Callable[[Frames, Photometry], None], ...]
    # (frames, aperture) The pixels (n, 9) of the stamp's other stars that can serve as neighbours.
    companions: Callable[[Frames, Bools], tuple[Floats, ...]]
    # Why a star is too blended to be chosen as a neighbour, or None.
    blend_objection: Callable[[Stamp], str | None]
    # (n) The bad rows of a stored star that stay bad with any quality_bitmask.
    lasting_bad_rows: Callable[[Photometry], Bools]
