"""TESS: pixels so wide that stars are blended as a rule, under a bright and uneven background.

Where a step has nothing to work with, such as the PSF fit of a saturated star, Kepler's is taken.
"""

from dataclasses import replace

import numpy as np

from ..._base.missions import bits
from ..._base.statistics import sample_rows
from ..._base.types import Bools, Floats
from ..._base.warnings import warn
from ..._io.header import value
from ..background import Background
from ..companions import companions
from ..locate import LocatedTarget
from ..photometry import Photometry, Stamp
from ..saturation import saturated_pixels
from ..scattered_light.model import quiet_frames
from ..scattered_light.subtraction import fit_uneven_background
from ..scene import Scene
from ..stars.best_pixels import best_pixels
from ..stars.pointing import pointing
from ..stars.psf_fit import PsfFit
from . import kepler
from .kinds import Frames, PixelSteps

_MANY = 0.1  # of the cadences; nearly every sector loses a few to scattered light
_STRAY_LIGHT = bits(12, 13)  # the mission's own flags for it
_MOST_OVERSUBTRACTED = 0.002  # of the star's flux, and so of any depth


def dimmest_pixels(image: Floats, noise: float) -> float:
    """Until sector 27 the mission took the light of a crowded stamp's faint stars for background.

    Since then it lifts the dimmest pixels to zero. Taking the third allows for two that are cold.
    """
    third = float(np.partition(image, 2)[2])
    return third if third < -noise else kepler.flat_floor(image, noise)


def optimal_aperture(scene: Scene, star: LocatedTarget, psf_fit: PsfFit | None, noise: Floats, limit: float) -> Bools:
    if psf_fit is None:
        return kepler.swept_aperture(scene, star, psf_fit, noise, limit)
    allowed = scene.collected & ~saturated_pixels(scene, limit, scene.collected)
    return best_pixels(psf_fit, np.maximum(noise, scene.noise), allowed)


def starlight(frames: Frames) -> Floats:
    """Over the PSF fit's background. The faint pixels of a crowded stamp lie above that."""
    scene, psf_fit = frames.scene, frames.psf_fit
    return scene.typical + (scene.background - psf_fit.background if frames.has_background and psf_fit else 0)


def uneven_background(frames: Frames, aperture: Bools, whole: Bools, errors: Floats | None) -> Background:
    if frames.scene.residual < -frames.scene.noise:
        return kepler.level_background(frames, aperture, whole, errors, _MOST_OVERSUBTRACTED)
    if not frames.has_background:
        return kepler.level_background(frames, aperture, whole, errors)
    found = fit_uneven_background(
        frames.cube, errors, replace(frames.scene, collected=_always_there(frames)), starlight(frames), frames.psf_fit,
        aperture, frames.usable, frames.quiet, frames.per_bin,
    )  # fmt: skip
    if (count := found.ruined.sum()) > _MANY * frames.usable.sum():
        warn("scattered_light", f"{count} cadences have too much scattered light, and are flagged as bad")
    return found


def _always_there(frames: Frames) -> Bools:
    """The pixels that are hardly ever NaN, if they are most. One that comes and goes would make steps."""
    collected = frames.scene.collected
    steady: Bools = collected & (np.isfinite(frames.cube[sample_rows(frames.usable)]).mean(axis=0) > 0.98)
    return steady if 2 * steady.sum() > collected.sum() else collected


def measure_drift_scale(frames: Frames, star: Photometry) -> None:
    if frames.psf_fit:
        star.stamp.drift_scale = frames.psf_fit.drift_scale(star.stamp.aperture)


def measure_pointing(frames: Frames, star: Photometry) -> None:
    if frames.psf_fit:
        star.pointing = pointing(frames.cube, frames.psf_fit, _always_there(frames), star)


def mostly_other_light(stamp: Stamp) -> str | None:
    """A lesser blend does no harm, since only what the neighbours share is used."""
    if not stamp.crowding >= 0:
        return kepler.other_source(stamp)
    return "most of its aperture's light is other stars'" if stamp.crowding < 0.5 else None


def ruined_rows(star: Photometry) -> Bools:
    """Those that the pixels showed to be bad, and no flag of the mission's."""
    tested = value(star.headers.table, "BACKAPP") is not True
    ruined: Bools = star.bad & (star.quality & ~(_STRAY_LIGHT * tested) == 0)
    return ruined


STEPS = PixelSteps(
    quiet_frames=quiet_frames,
    left_over=dimmest_pixels,
    always_fits_psf=True,
    aperture=optimal_aperture,
    starlight=starlight,
    background=uneven_background,
    measurements=(measure_drift_scale, measure_pointing),
    companions=lambda frames, aperture: companions(frames.cube, frames.scene, aperture, frames.usable),
    blend_objection=mostly_other_light,
    lasting_bad_rows=ruined_rows,
)
