"""Kepler and K2: small pixels under a level background, and stars that move across them."""

import numpy as np

from ..._base.types import Bools, Floats
from ..aperture import automatic
from ..background import Background, background_level, residual_level
from ..locate import LocatedTarget
from ..photometry import Stamp
from ..scene import Scene
from ..stars.psf_fit import PsfFit
from .kinds import Frames, PixelSteps

_MOST_CONTAMINATION = 0.01  # 5 magnitudes
_MOST_RESIDUAL = 0.1  # of the star's flux. A few pixels beside a moving star tell the background no better


def flat_floor(image: Floats, noise: float) -> float:
    """No star makes a pixel negative. A positive floor may be a star's wings, unless it is flat."""
    low, middle, half = np.percentile(image, [10, 40, 50])
    return float(half if half < 0 else low if low > 0.6 * middle else 0)


def swept_aperture(scene: Scene, star: LocatedTarget, psf_fit: PsfFit | None, noise: Floats, limit: float) -> Bools:
    """It must hold the star as it moves."""
    return automatic(scene, star, False)


def level_background(
    frames: Frames, aperture: Bools, whole: Bools, errors: Floats | None, tolerated: float = _MOST_RESIDUAL
) -> Background:
    scene, cube = frames.scene, frames.cube
    level = background_level(cube, scene, whole) if frames.has_background else residual_level(scene, whole, tolerated)
    return Background(level, np.reshape(level, (-1, 1)), np.zeros(len(cube), bool))


def other_source(stamp: Stamp) -> str | None:
    contaminated = stamp.contamination > _MOST_CONTAMINATION
    return "another source within 5 magnitudes is in its aperture" if contaminated else None


STEPS = PixelSteps(
    quiet_frames=lambda cube, usable: usable,
    left_over=flat_floor,
    always_fits_psf=False,
    aperture=swept_aperture,
    starlight=lambda frames: frames.scene.typical,
    background=level_background,
    measurements=(),
    companions=lambda frames, aperture: (),
    blend_objection=other_source,
    lasting_bad_rows=lambda star: np.zeros(len(star.time), bool),
)
