"""From a stamp of pixels to the aperture's time series."""

import numpy as np

from .._base.errors import InputError
from .._base.limits import check_aperture_pixels
from .._base.notes import note
from .._base.statistics import percentiles, sample_rows, white_noise
from .._base.timeline import cadence_length, cadences_per_bin, make_timeline
from .._base.types import BitmaskLike, Bools, Floats
from .._io.header import number
from .._io.pixel_file import PixelFile, catalogue_position
from .._io.target import Target
from . import aperture as apertures
from . import saturation, sky
from .aperture import ApertureChoice
from .foreign.cutting import cut_patch
from .locate import Sighting, locate, locate_within
from .photometry import Photometry, Source, Stamp, assemble, check_usable, empty_frames, flag_bad, steady_pixels
from .scene import Peak, Scene, survey


def extract(
    file: PixelFile, aperture: ApertureChoice, quality_bitmask: BitmaskLike, as_neighbor: bool = False
) -> Photometry:
    if not file.has_quality:
        note("the file has no QUALITY column, so no cadence is left out for the mission's flags")
    given = aperture.image
    if given is not None and given.shape != file.flux.shape[1:]:
        raise InputError(
            f"the aperture has shape {given.shape}, but the stamp has {file.flux.shape[1:]}. "
            "Give one value for each pixel"
        )
    target = Target.from_header(file.headers.primary)
    timeline = make_timeline(file.time, file.cadn, target.mission, file.time_offset)
    cube, quality = file.flux[timeline.order], file.quality[timeline.order]
    errors = None if file.flux_err is None else file.flux_err[timeline.order]
    empty = empty_frames(cube)
    bad = flag_bad(quality, timeline.time, target, quality_bitmask)
    unknown = file.quality_unknown[timeline.order] & ~empty & ~timeline.undated
    if unknown.all(where=~empty & ~timeline.undated):
        note("QUALITY is undefined throughout, so no cadence is left out for the mission's flags")
    elif unknown.any():
        note(f"QUALITY is undefined at {unknown.sum()} cadences, which are flagged as bad")
        bad |= unknown
    usable = ~(bad | empty | timeline.undated)
    check_usable(usable)
    if unflagged := np.sum(empty & (quality == 0) & ~bad & ~timeline.undated):
        note(f"{unflagged} frames are all zero or NaN with no QUALITY flag, and are flagged as missing")

    sample = sample_rows(usable)
    frames = cube[sample]
    has_sky = sky.has_sky(file.sky_subtracted, frames)
    noise = _pixel_noise(cube, errors, usable) / np.sqrt(cadences_per_bin(cadence_length(timeline.time)))
    scene = survey(frames, noise, has_sky, target.mission.saturation_limit(target.channel))
    star = _find_target(scene, file, target, aperture)
    stamp = _choose_aperture(aperture, scene, star, file, target)

    check_aperture_pixels(int(stamp.aperture.sum()))
    pixels = cube[:, stamp.aperture].astype(float)
    pixels[empty[:, None] | np.isinf(pixels)] = np.nan
    keep = steady_pixels(pixels, usable)
    level = sky.sky_level(cube, scene, stamp.aperture) if has_sky else sky.residual_level(scene, stamp.aperture)
    pixels -= np.reshape(level, (-1, 1))
    stamp.aperture[stamp.aperture.copy()] = keep
    stamp.saturated_columns = tuple(c for c in stamp.saturated_columns if stamp.aperture[:, c].any())
    pixels = saturation.collapse(pixels[:, keep], stamp.aperture, stamp.saturated_columns)
    stamp.frames = cube[sample[[0, len(sample) // 2, -1]]].astype(float)

    errors = None if errors is None else errors[:, stamp.aperture].astype(float)
    photometry = assemble(target, timeline, quality, pixels, errors, bad, stamp)
    photometry.headers = file.headers
    if file.positions is not None and not as_neighbor:
        photometry.positions = _bridged(file.positions[timeline.order], timeline.time, usable)
    photometry.patch = None if as_neighbor else cut_patch(photometry, cube, level)
    return photometry


def _bridged(positions: Floats, time: Floats, usable: Bools) -> Floats | None:
    """POS_CORR (n, 2) without gaps, or None if it is mostly unknown. No star moves by a hundred pixels."""
    known = np.all(np.abs(positions) < 100, axis=1)
    if known[usable].mean() < 0.9:
        return None
    return np.column_stack([np.interp(time, time[known], axis[known]) for axis in positions.T])


def _pixel_noise(cube: Floats, errors: Floats | None, usable: Bools) -> float:
    """Of one of the fainter pixels in one cadence, e-/s."""
    noise = np.zeros(1) if errors is None else percentiles(errors[sample_rows(usable)], 50)[0]
    if not np.any(noise > 0):
        noise = white_noise(cube[np.flatnonzero(usable)[:1000]].astype(float))
    return float(np.percentile(noise[noise > 0], 25)) if np.any(noise > 0) else 0.0


def _find_target(scene: Scene, file: PixelFile, target: Target, aperture: ApertureChoice) -> Sighting:
    if aperture.image is not None:  # the user may mean any star, and has seen the stamp
        return locate_within(scene, catalogue_position(file), aperture.image)
    guide = file.pipeline_aperture if aperture.kind in ("auto", "pipeline", "threshold") else scene.collected
    return locate(scene, catalogue_position(file), target.expected_flux, guide)


def _choose_aperture(aperture: ApertureChoice, scene: Scene, star: Sighting, file: PixelFile, target: Target) -> Stamp:
    limit = target.mission.saturation_limit(target.channel)
    plain = apertures.automatic(scene, star, False)
    saturated = bool(saturation.saturated_pixels(scene, limit, plain).any())
    kind = aperture.kind
    if kind == "pipeline" and not file.pipeline_aperture.any():
        note("the file has no pipeline aperture, so the automatic one is used")
        kind = "auto"
    if aperture.image is not None:
        mask = aperture.image
    elif aperture.file:
        mask = apertures.k2sff(aperture.file, target, scene.collected.shape, saturated)
    elif kind == "auto":
        mask = apertures.automatic(scene, star, True) if saturated else plain
    elif kind == "threshold":
        mask = _threshold_aperture(file, target, star)
    else:
        mask = {"all": scene.covered, "pipeline": file.pipeline_aperture}[kind]
    if not np.any(mask & scene.collected):
        raise InputError("the aperture has no pixels with data. Choose another, or use aperture='auto'")
    if holes := np.sum(mask & ~scene.collected):
        note(f"{holes} of the aperture's pixels are always NaN or zero, and are left out")
    mask = mask & scene.collected

    full = saturation.saturated_pixels(scene, limit, mask)
    padded = saturation.pad_columns(mask, full, scene.collected)
    if kind in ("custom", "pipeline", "threshold") and padded.sum() > mask.sum():
        note(f"the star is saturated, so {padded.sum() - mask.sum()} pixels were added to hold its bleed trail")
    stamp = Stamp(
        aperture=padded,
        aperture_name=f"k2sff_{apertures.k2sff_number(saturated)}" if aperture.file else kind,
        saturated=bool(full.any()),
        saturated_columns=tuple(np.flatnonzero(full.any(axis=0)).tolist()),
        trail_escapes=saturation.trail_escapes(full, scene.collected),
        contamination=apertures.contamination(scene, star, padded),
        center=star.center,
        nearby=tuple(_as_source(peak, star, target) for peak in star.others[:20]),
    )
    if crowding := number(file.headers.table, "CROWDSAP"):  # the target's share of the light
        stamp.contamination = max(stamp.contamination, 1 / crowding - 1)
    if stamp.trail_escapes:
        note(
            "the star is saturated and its bleed trail leaves the stamp. Light is lost there, "
            "so depths and amplitudes may be wrong, and PLD may fit out real signals"
        )
    return stamp


def _threshold_aperture(file: PixelFile, target: Target, star: Sighting) -> Bools:
    """From the cadences that lightkurve shows by default, so that it is the mask that its users have seen."""
    shown = file.quality & target.mission.named_bitmasks["default"] == 0
    shown &= np.isfinite(file.flux).any(axis=(1, 2))
    mask = apertures.above_threshold(file.flux[shown] if shown.any() else file.flux)
    if not mask[star.center]:
        row, column = star.center
        note(
            f"the threshold aperture misses the target at row {row} and column {column} of the stamp, so this may be "
            "another star's light curve. Use aperture='auto'"
        )
    return mask


def _as_source(peak: Peak, star: Sighting, target: Target) -> Source:
    row, column = map(float, peak.at)
    if target.magnitude is None or peak.height <= 0:
        return Source(row, column)
    return Source(row, column, round(target.magnitude - 2.5 * float(np.log10(peak.height / star.height)), 2))
