"""From a stamp of pixels to the aperture's time series."""

from typing import Any

import numpy as np

from . import _aperture, _saturation, _sky
from ._errors import InputError
from ._header import number
from ._limits import check_aperture_pixels
from ._locate import Sighting, locate, locate_within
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
from ._scene import Peak, Scene, percentiles, sample_rows, survey
from ._target import Target
from ._timeline import cadence_length, cadences_per_bin, make_timeline
from ._tpf import PixelFile, catalogue_position
from ._types import Bools, Floats


def extract(file: PixelFile, aperture: Any = "auto", quality_bitmask: int | None = None) -> Photometry:
    notes = list(file.notes)
    kind = _aperture.aperture_kind(aperture)
    given = _aperture.custom(aperture) if kind == "custom" else None
    if given is not None and given.shape != file.flux.shape[1:]:
        raise InputError(
            f"the aperture has shape {given.shape}, but the stamp has {file.flux.shape[1:]}. "
            "Give one value for each pixel"
        )
    target = Target.from_header(file.headers.primary)
    timeline = make_timeline(file.time, file.cadn, target.mission, notes, file.time_offset)
    cube, quality = file.flux[timeline.order], file.quality[timeline.order]
    errors = None if file.flux_err is None else file.flux_err[timeline.order]
    empty = empty_frames(cube)
    bad = flag_bad(quality, timeline.time, target, quality_bitmask, notes)
    usable = ~(bad | empty | timeline.undated)
    check_usable(usable)
    if unflagged := np.sum(empty & (quality == 0) & ~bad & ~timeline.undated):
        notes.append(f"{unflagged} frames are all zero or NaN with no QUALITY flag, and are flagged as missing")

    sample = sample_rows(usable)
    frames = cube[sample]
    has_sky = _sky.has_sky(file.sky_subtracted, frames, notes)
    noise = _pixel_noise(cube, errors, usable) / np.sqrt(cadences_per_bin(cadence_length(timeline.time)))
    scene = survey(frames, noise, has_sky, target.mission.saturation_limit(target.channel))
    star = _find_target(scene, file, target, kind, given, notes)
    stamp = _choose_aperture(aperture if given is None else given, kind, scene, star, file, target, notes)

    check_aperture_pixels(int(stamp.aperture.sum()))
    pixels = cube[:, stamp.aperture].astype(float)
    pixels[empty[:, None] | np.isinf(pixels)] = np.nan
    keep = steady_pixels(pixels, usable, notes)
    if has_sky:
        pixels -= _sky.sky_level(cube, scene, stamp.aperture, notes)[:, None]
    else:
        pixels -= _sky.residual_level(scene, stamp.aperture, notes)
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


def _find_target(
    scene: Scene, file: PixelFile, target: Target, kind: str, given: Bools | None, notes: list[str]
) -> Sighting:
    if given is not None:  # the user may mean any star, and has seen the stamp
        return locate_within(scene, catalogue_position(file), given)
    guide = file.pipeline_aperture if kind in ("auto", "pipeline") else scene.collected
    return locate(scene, catalogue_position(file), target.expected_flux, guide, notes)


def _choose_aperture(
    aperture: Any, kind: str, scene: Scene, star: Sighting, file: PixelFile, target: Target, notes: list[str]
) -> Stamp:
    limit = target.mission.saturation_limit(target.channel)
    plain = _aperture.automatic(scene, star, False)
    saturated = bool(_saturation.saturated_pixels(scene, limit, plain).any())
    if kind == "pipeline" and not file.pipeline_aperture.any():
        notes.append("the file has no pipeline aperture, so the automatic one is used")
        kind = "auto"
    if kind == "k2sff":
        mask = _aperture.k2sff(aperture, target, scene.collected.shape, saturated)
    elif kind == "auto":
        mask = _aperture.automatic(scene, star, True) if saturated else plain
    else:
        mask = {"custom": aperture, "all": scene.covered, "pipeline": file.pipeline_aperture}[kind]
    if not np.any(mask & scene.collected):
        raise InputError("the aperture has no pixels with data. Choose another, or use aperture='auto'")
    if holes := np.sum(mask & ~scene.collected):
        notes.append(f"{holes} of the aperture's pixels are always NaN or zero, and are left out")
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
        contamination=_aperture.contamination(scene, star, padded),
        nearby=tuple(_as_source(peak, star, target) for peak in star.others[:20]),
    )
    if crowding := number(file.headers.table, "CROWDSAP"):  # the target's share of the light
        stamp.contamination = max(stamp.contamination, 1 / crowding - 1)
    if stamp.trail_escapes:
        notes.append(
            "the star is saturated and its bleed trail leaves the stamp. Light is lost there, "
            "so depths and amplitudes may be wrong, and PLD may fit out real signals"
        )
    return stamp


def _as_source(peak: Peak, star: Sighting, target: Target) -> Source:
    row, column = map(float, peak.at)
    if target.magnitude is None or peak.height <= 0:
        return Source(row, column)
    return Source(row, column, round(target.magnitude - 2.5 * float(np.log10(peak.height / star.height)), 2))
