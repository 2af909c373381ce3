"""The target's share of its aperture's light, from the model of the stamp and from what catalogues add."""

import math
from dataclasses import replace

import numpy as np

from .._base.statistics import quick_median, sample_rows
from .._base.types import Bools, Floats
from .._base.warnings import warn
from .._io.header import number
from .._io.pixel_file import PixelFile
from .._io.target import Target
from .._io.wcs import Position
from .locate import LocatedTarget
from .morphology import dilate
from .photometry import Photometry
from .saturation import nearly_full
from .scene import Scene, collected_pixels
from .stars.psf_fit import LONE, PsfFit, PsfTarget, fit_psf

_DETECTED = 5  # sigma
_FLANK = 4  # pixels within which a brighter star is named as the cause


def fit_target_psf(scene: Scene, star: LocatedTarget, target: Target) -> PsfFit | None:
    """None for a saturated star, whose image is not that of the others, and for a stamp of very few pixels."""
    full = dilate(nearly_full(scene.highest, target.mission.saturation_limit(target.channel)))
    if full[star.center]:
        return None
    known = PsfTarget(star.position or star.center, star.position is not None and target.mission.exact_wcs, star.lobes)
    return fit_psf(scene.typical + scene.background, scene.collected & ~full, scene.noise, known)


def share(psf_fit: PsfFit | None, light: Floats, aperture: Bools, star: LocatedTarget, file: PixelFile) -> float:
    """`light` is the usual image less the background. NaN if unknown."""
    listed = number(file.headers.table, "CROWDSAP") or math.nan  # the mission's, for its own aperture
    listed = listed if 0 < listed <= 1 else math.nan
    if psf_fit is None:
        return listed
    # Beyond the model, the light belongs to the star whose slope it lies on.
    inner, outer = (float(np.maximum(light, 0)[aperture & part].sum()) for part in (psf_fit.window, ~psf_fit.window))
    far = float(np.maximum(light, 0)[aperture & ~psf_fit.window & star.own].sum())
    seen = (psf_fit.share(light, aperture & psf_fit.window) * inner + far) / max(inner + outer, 1e-300)
    # The mission's catalogue and the header's magnitude also know of stars too close to be seen apart.
    theirs = file.pipeline_aperture if file.pipeline_aperture.any() else aperture
    unseen = listed / max(psf_fit.share(light, theirs & psf_fit.window), 1e-3)
    return min(seen * (unseen if unseen < 1 else 1), 1 / (1 + star.blend))


def warn_if_forced(star: LocatedTarget, psf_fit: PsfFit | None, exact_wcs: bool) -> None:
    """With an exact WCS, forced photometry of a detected star is as good as any, and `crowding` says the rest."""
    significance = psf_fit.flux / psf_fit.flux_error if psf_fit else math.nan
    detected = significance >= _DETECTED
    if star.position is None or not (star.forced or significance < _DETECTED) or (detected and exact_wcs):
        return
    row, column = star.position
    away = min((math.dist(peak.at, star.position) for peak in star.others if peak.height > star.height), default=99)
    why = "has no peak of its own" if star.forced else "is faint"
    why += f" and lies {away:.1f} pixels from a brighter star" if away <= _FLANK else ""
    found = f"finds {psf_fit.flux:.3g} e-/s there, at {significance:.1f} sigma" if psf_fit else "is not possible"
    text = (
        f"the target {why}, so this is forced photometry at its position, row {row:.1f} and column {column:.1f} of "
        f"the stamp. A PSF fit {found}"
    )
    if detected:
        warn("forced_photometry", f"{text}. Much of the flux, and any signal in it, may be another star's")
    else:
        warn("target_not_detected", f"{text}. That is no detection, so use changes in e-/s, not relative depths")


def from_stored_frames(star: Photometry) -> float:
    """The share by the stamp's three frames and the catalogue's `nearby` stars. NaN if they do not tell."""
    frame = _usual_frame(star)
    if frame is None or (found := _fit_stored(star, frame, None)) is None:
        return math.nan
    psf_fit, known = found
    return psf_fit.share(np.where(known, frame - psf_fit.background, 0), star.stamp.aperture & psf_fit.window)


def usual_psf_fit(star: Photometry) -> PsfFit | None:
    """Of a result's own pixels and their margin, or else of one of its frames. None if they are saturated or few."""
    stamp, frame = star.stamp, _usual_frame(star)
    if stamp.saturated or stamp.aperture.sum() != star.pixels.shape[1]:
        return None
    image = np.where(stamp.aperture, _usual_image(star), np.nan)
    if star.margin:
        image[tuple(star.margin.places.T)] = quick_median(star.margin.at(star.time)[sample_rows(star.usable)])
    if frame is not None:  # the errors of the fit allow for the background, which the frame still holds
        image = image + max(float(quick_median((frame - image).ravel())), 0) if star.margin else frame
    found = _fit_stored(star, image, stamp.position)
    return found and found[0]


def with_target_image(star: Photometry) -> Photometry:
    """For a star without its whole stamp: from arrays, where the brightest is the target, or from an earlier result."""
    wanted = star.target.mission.projects_target and star.target_image is None
    if not wanted or star.stamp.crowding >= LONE or star.places is None:
        return star
    psf_fit, light, aperture = usual_psf_fit(star), _usual_image(star), star.stamp.aperture
    if psf_fit is None or psf_fit.share(light, aperture) >= LONE:
        return star
    return replace(star, target_image=psf_fit.image(light, aperture))


def _usual_image(star: Photometry) -> Floats:
    """(rows, columns) 0 outside the aperture."""
    light = np.zeros(star.stamp.aperture.shape)
    light[star.stamp.aperture] = quick_median(star.pixels[sample_rows(star.usable)])
    return light


def _usual_frame(star: Photometry) -> Floats | None:
    """The frames are at three roll angles, and may hold the background or a cosmic ray."""
    stamp = star.stamp
    if stamp.frames is None or stamp.saturated or stamp.aperture.sum() != star.pixels.shape[1] or not star.usable.any():
        return None
    misfit = np.std((stamp.frames - _usual_image(star))[:, stamp.aperture], axis=1)
    frame: Floats = stamp.frames[np.nan_to_num(misfit, nan=np.inf).argmin()]
    return frame


def _fit_stored(star: Photometry, image: Floats, exact: Position | None) -> tuple[PsfFit, Bools] | None:
    """The model of an image of the stamp, and the pixels that it rests on. `exact` is the target's place by the WCS."""
    stamp, target = star.stamp, star.target
    row, column = stamp.center or map(int, np.unravel_index(_usual_image(star).argmax(), image.shape))
    listed = [
        ((source.row, source.column), 10 ** (0.4 * float(np.clip(target.magnitude - source.magnitude, -20, 20))))
        for source in stamp.nearby
        if source.id not in (None, target.id) and source.magnitude is not None and target.magnitude is not None
    ]
    noise = float(np.median(star.flux_err[star.usable]) / np.sqrt(star.pixels.shape[1]))
    full = dilate(nearly_full(image, target.mission.saturation_limit(target.channel)))
    known = collected_pixels(image[None]) & ~full
    psf_fit = fit_psf(np.nan_to_num(image), known, noise, PsfTarget(exact or (row, column), bool(exact), listed=listed))
    return (psf_fit, known) if psf_fit and known[row, column] else None
