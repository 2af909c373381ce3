"""From a stamp of pixels to the aperture's time series."""

from typing import Any

import numpy as np

from . import _aperture, _saturation
from ._errors import InputError
from ._fits import number
from ._limits import check_aperture_pixels
from ._photometry import (
    Photometry,
    Source,
    Stamp,
    assemble,
    check_usable,
    empty_frames,
    flag_bad,
    steady_pixels,
    white_noise,
)
from ._scene import Scene, grow, percentiles, sample_rows, survey
from ._target import Target
from ._timeline import long_cadence_bin, make_timeline
from ._tpf import PixelFile, catalogue_position
from ._types import Bools, Floats

_FEWEST_SKY_PIXELS = 3


def extract(file: PixelFile, aperture: Any = "auto", quality_bitmask: int | None = None) -> Photometry:
    notes: list[str] = []
    target = Target.from_header(file.headers.primary)
    timeline = make_timeline(file.time, file.cadn, target.mission, notes)
    cube, quality = file.flux[timeline.order], file.quality[timeline.order]
    errors = None if file.flux_err is None else file.flux_err[timeline.order]
    empty = empty_frames(cube)
    bad = flag_bad(quality, timeline, target, quality_bitmask, notes)
    usable = ~(bad | empty | timeline.undated)
    check_usable(usable)
    if unflagged := np.sum(empty & ~bad & ~timeline.undated):
        notes.append(f"{unflagged} frames are all zero or NaN with no QUALITY flag, and are flagged as missing")

    sample = sample_rows(usable)
    has_sky = _has_sky(file.sky_subtracted, cube[sample], notes)
    kind = _aperture.aperture_kind(aperture)
    given = _aperture.custom(aperture, cube.shape[1:]) if kind == "custom" else None
    noise = _pixel_noise(cube, errors, usable) / np.sqrt(long_cadence_bin(timeline.time))
    position = catalogue_position(file.headers, cube.shape[1:]) if given is None else None
    scene = survey(cube[sample], noise, has_sky, position, file.pipeline_aperture if given is None else given)
    stamp = _choose_aperture(aperture, kind, given, scene, file, target, notes)

    check_aperture_pixels(int(stamp.aperture.sum()))
    pixels = cube[:, stamp.aperture].astype(float)
    pixels[empty] = np.nan
    keep = steady_pixels(pixels, usable, notes)
    if has_sky:
        pixels -= _sky(cube, scene, stamp.aperture, notes)[:, None]
    stamp.aperture[stamp.aperture.copy()] = keep
    stamp.saturated_columns = tuple(c for c in stamp.saturated_columns if stamp.aperture[:, c].any())
    pixels = _saturation.collapse(pixels[:, keep], stamp.aperture, stamp.saturated_columns)
    stamp.frames = cube[sample[[0, len(sample) // 2, -1]]].astype(float)

    errors = None if errors is None else errors[:, stamp.aperture].astype(float)
    photometry = assemble(target, timeline, quality, pixels, errors, bad, stamp, notes)
    photometry.headers = file.headers
    return photometry


def _pixel_noise(cube: Floats, errors: Floats | None, usable: Bools) -> float:
    """Of one of the fainter pixels in one cadence, e-/s."""
    noise = np.zeros(1) if errors is None else percentiles(errors[sample_rows(usable)], 50)[0]
    if not np.any(noise > 0):
        noise = white_noise(cube[np.flatnonzero(usable)[:1000]].astype(float))
    return float(np.percentile(noise[noise > 0], 25)) if np.any(noise > 0) else 0.0


def _has_sky(subtracted: bool | None, frames: Floats, notes: list[str]) -> bool:
    """Whether there is a sky to subtract, and room to measure it."""
    if subtracted:
        return False
    image = percentiles(frames, 50)[0][np.isfinite(frames).any(axis=0)]
    if subtracted is None:
        # A sky is a flat floor well above zero; a bright star's wings keep falling instead.
        floor, middle = np.percentile(image, [5, 40])
        if not (floor > 20 and floor > 0.6 * middle):
            return False
        notes.append("the header does not say if the sky is subtracted (BACKAPP). The pixels show that it is not")
    if image.size < 3 * _FEWEST_SKY_PIXELS:
        notes.append(
            "the sky is not subtracted, and the stamp is too small to measure it. "
            "The flux includes the sky, which dilutes every signal. Cut out a larger stamp"
        )
        return False
    return True


def _sky(cube: Floats, scene: Scene, aperture: Bools, notes: list[str]) -> Floats:
    """(n) The median of the pixels outside the aperture."""
    outside = scene.collected & ~aperture
    if outside.sum() < _FEWEST_SKY_PIXELS:
        faintest = np.percentile(scene.typical[scene.collected], 30)
        outside = scene.collected & (scene.typical <= faintest)
        notes.append("the aperture leaves no room to measure the sky, so the stamp's faintest pixels serve")
    pixels = cube[:, outside].astype(float)
    sky: Floats = np.median(pixels, axis=1)
    patchy = ~np.isfinite(sky)
    sky[patchy] = np.where(np.isfinite(pixels[patchy]).any(axis=1), percentiles(pixels[patchy].T, 50)[0], np.nan)
    return sky


def _choose_aperture(
    aperture: Any,
    kind: str,
    given: Bools | None,
    scene: Scene,
    file: PixelFile,
    target: Target,
    notes: list[str],
) -> Stamp:
    limit = target.mission.saturation_limit(target.channel)
    saturated = bool(_saturation.saturated_pixels(scene, limit, _aperture.automatic(scene, False)).any())
    if kind == "pipeline" and not file.pipeline_aperture.any():
        notes.append("the file has no pipeline aperture, so the automatic one is used")
        kind = "auto"
    if given is not None:
        mask = given
    elif kind == "k2sff":
        mask = _aperture.k2sff(aperture, target, scene.collected.shape, saturated)
    elif kind == "auto":
        mask = _aperture.automatic(scene, saturated)
    else:
        mask = scene.collected if kind == "all" else file.pipeline_aperture
    if not np.any(mask & scene.collected):
        raise InputError("the aperture has no pixels with data. Choose another, or use aperture='auto'")
    # Stamps have corners that were never collected. Only a hole in the star's light is news.
    lit = grow(mask & (scene.typical > 0.05 * scene.typical[scene.center])) if kind == "auto" else mask
    if holes := np.sum(lit & ~scene.collected):
        notes.append(f"{holes} pixels in or at the aperture are always NaN, and are left out")
    mask = mask & scene.collected

    full = _saturation.saturated_pixels(scene, limit, mask)
    padded = _saturation.pad_columns(mask, full, scene.collected)
    if kind in ("custom", "pipeline") and padded.sum() > mask.sum():
        notes.append(f"the star is saturated, so {padded.sum() - mask.sum()} pixels were added to hold its bleed trail")
    stamp = Stamp(
        aperture=padded,
        aperture_name=f"k2sff_{19 if saturated else 15}" if kind == "k2sff" else kind,
        saturated=bool(full.any()),
        saturated_columns=tuple(np.flatnonzero(full.any(axis=0)).tolist()),
        trail_escapes=_saturation.trail_escapes(full, scene.collected),
        contamination=_aperture.contamination(scene, padded),
        nearby=tuple(_as_source(scene, peak, target) for peak in scene.peaks[:20]),
    )
    if crowding := number(file.headers.table, "CROWDSAP"):  # the target's share of the light
        stamp.contamination = max(stamp.contamination, 1 / crowding - 1)
    if stamp.trail_escapes:
        notes.append(
            "the star is saturated and its bleed trail leaves the stamp. Light is lost there, "
            "so depths and amplitudes may be wrong, and PLD may fit out real signals"
        )
    return stamp


def _as_source(scene: Scene, peak: tuple[int, int], target: Target) -> Source:
    ratio = scene.typical[peak] / scene.typical[scene.center]
    if target.magnitude is None or not ratio > 0:
        return Source(float(peak[0]), float(peak[1]))
    return Source(float(peak[0]), float(peak[1]), round(target.magnitude - 2.5 * float(np.log10(ratio)), 2))
