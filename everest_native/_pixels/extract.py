"""From a stamp of pixels to the aperture's time series."""

from dataclasses import replace

import numpy as np

from .._base.errors import InputError
from .._base.limits import check_aperture_pixels
from .._base.statistics import percentiles, sample_rows, white_noise
from .._base.timeline import cadence_length, cadences_per_bin, make_timeline
from .._base.types import BitmaskLike, Bools, Floats
from .._base.warnings import warn
from .._io.pixel_file import PixelFile
from .._io.target import Target
from . import background, saturation
from .aim import aim
from .aperture import ApertureChoice
from .companions import companions
from .crowding import LONE, fit_target_psf, share, warn_if_forced
from .foreign.cutting import cut_patch
from .locate import LocatedTarget, locate, locate_within
from .photometry import Photometry, assemble, check_usable, empty_frames, flag_bad, steady_pixels
from .scattered_light.model import quiet_frames
from .scattered_light.subtraction import fit_uneven_background
from .scene import Scene, survey
from .stamp_choice import choose_stamp
from .stars.pointing import pointing
from .stars.psf_fit import PsfFit

_ABOVE_NOISE = 6  # times a half hour's noise: the least level that the fit can divide by
_MANY = 0.1  # of the cadences; nearly every sector loses a few to scattered light


def extract(
    file: PixelFile, aperture: ApertureChoice, quality_bitmask: BitmaskLike, as_neighbor: bool = False
) -> Photometry:
    if not file.has_quality:
        warn("quality_missing", "the file has no QUALITY column, so no cadence is left out for the mission's flags")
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
        warn("quality_missing", "QUALITY is undefined throughout, so no cadence is left out for the mission's flags")
    elif unknown.any():
        warn("quality_undefined", f"QUALITY is undefined at {unknown.sum()} cadences, which are flagged as bad")
        bad |= unknown
    usable = ~(bad | empty | timeline.undated)
    check_usable(usable)
    if unflagged := np.sum(empty & (quality == 0) & ~bad & ~timeline.undated):
        warn("empty_frames", f"{unflagged} frames are all zero or NaN with no QUALITY flag, and are flagged as missing")

    has_background = background.has_background(file.background_subtracted, cube[sample_rows(usable)])
    uneven = has_background and target.mission.wide_field
    quiet = quiet_frames(cube, usable) if uneven else usable
    sample, per_bin = sample_rows(quiet), cadences_per_bin(cadence_length(timeline.time))
    noise = _pixel_noise(cube, errors, quiet) / np.sqrt(per_bin)
    scene = survey(cube[sample], _faint(noise), has_background, target.mission.saturation_limit(target.channel))
    star = _find_target(scene, file, target, aperture)
    psf_fit = None if as_neighbor and not target.mission.wide_field else fit_target_psf(scene, star, target)
    stamp = choose_stamp(aperture, scene, star, file, target, psf_fit, noise)

    check_aperture_pixels(int(stamp.aperture.sum()))
    pixels = cube[:, stamp.aperture].astype(float)
    pixels[empty[:, None] | np.isinf(pixels)] = np.nan
    keep = steady_pixels(pixels, usable)
    whole, pixels = stamp.aperture.copy(), pixels[:, keep]
    stamp.aperture[whole] = keep
    errors = None if errors is None else errors[:, stamp.aperture].astype(float)
    light = scene.typical + (scene.background - psf_fit.background if uneven and psf_fit else 0)
    steady = _always_there(cube, scene, usable) if target.mission.wide_field else scene.collected
    level: Floats | float
    if uneven:
        cleared = fit_uneven_background(
            cube, errors, replace(scene, collected=steady), light, psf_fit, stamp.aperture, usable, quiet, per_bin
        )
        level, under = cleared.level, cleared.pixels
        if cleared.ruined.sum() > _MANY * usable.sum():
            warn("scattered_light", f"scattered light ruins {cleared.ruined.sum()} cadences, which are flagged as bad")
        bad = bad if as_neighbor else bad | cleared.ruined  # a neighbour must cover the target's cadences
    else:
        level = (
            background.background_level(cube, scene, whole)
            if has_background
            else background.residual_level(scene, whole)
        )
        under = np.reshape(level, (-1, 1))
    pixels -= under
    if star.position is not None:
        pixels += _shortfall(pixels[sample], scene, psf_fit, stamp.aperture)
    warn_if_forced(star, psf_fit)
    stamp.crowding = share(psf_fit, light, stamp.aperture, star, file)
    stamp.drift_scale = psf_fit.drift_scale(stamp.aperture) if psf_fit and target.mission.wide_field else 0.0
    stamp.saturated_columns = tuple(c for c in stamp.saturated_columns if stamp.aperture[:, c].any())
    pixels = saturation.collapse(pixels, stamp.aperture, stamp.saturated_columns)
    stamp.frames = cube[sample[[0, len(sample) // 2, -1]]].astype(float)

    photometry = assemble(target, timeline, quality, pixels, errors, bad, stamp)
    photometry.headers = file.headers
    if file.positions is not None and not as_neighbor:
        photometry.positions = _bridged(file.positions[timeline.order], timeline.time, usable)
    if target.mission.wide_field and not as_neighbor:
        photometry.companions = companions(cube, scene, stamp.aperture, usable)
        if psf_fit:
            photometry.pointing = pointing(cube, psf_fit, steady, photometry)
        if psf_fit and stamp.crowding < LONE and not stamp.saturated:
            photometry.target_image = psf_fit.image(light, stamp.aperture)
    photometry.patch = None if as_neighbor else cut_patch(photometry, cube, level)
    return photometry


def _always_there(cube: Floats, scene: Scene, usable: Bools) -> Bools:
    """The pixels that are hardly ever NaN, if they are most. One that comes and goes would put steps into the background."""
    steady: Bools = scene.collected & (np.isfinite(cube[sample_rows(usable)]).mean(axis=0) > 0.98)
    return steady if 2 * steady.sum() > scene.collected.sum() else scene.collected


def _shortfall(pixels: Floats, scene: Scene, psf_fit: PsfFit | None, aperture: Bools) -> float:
    """What each of `pixels` (frames, p) lacks for their sum to be no less than its own error.

    Forced photometry may find nothing, or less. But a light curve needs a positive level, and within that error the
    background's is a matter of choice.
    """
    count = pixels.shape[1]
    error = psf_fit.flux_error * psf_fit.unit[aperture].sum() if psf_fit else scene.least * np.sqrt(count)
    least = max(error, _ABOVE_NOISE * scene.noise * np.sqrt(count))
    return float(max(least - percentiles(pixels.sum(axis=1), 50)[0], 0) / count)


def _bridged(positions: Floats, time: Floats, usable: Bools) -> Floats | None:
    """POS_CORR (n, 2) without gaps, or None if it is mostly unknown. No star moves by a hundred pixels."""
    known = np.all(np.abs(positions) < 100, axis=1)
    if known[usable].mean() < 0.9:
        return None
    return np.column_stack([np.interp(time, time[known], axis[known]) for axis in positions.T])


def _pixel_noise(cube: Floats, errors: Floats | None, usable: Bools) -> Floats:
    """(rows, columns) Of each pixel in one cadence, e-/s; 0 if unknown."""
    noise = np.zeros(1) if errors is None else percentiles(errors[sample_rows(usable)], 50)[0]
    return noise if np.any(noise > 0) else white_noise(cube[np.flatnonzero(usable)[:1000]].astype(float))


def _faint(noise: Floats) -> float:
    """That of one of the fainter pixels."""
    return float(np.percentile(noise[noise > 0], 25)) if np.any(noise > 0) else 0.0


def _find_target(scene: Scene, file: PixelFile, target: Target, aperture: ApertureChoice) -> LocatedTarget:
    position, exact = aim(file, target, aperture.image is None)
    if aperture.image is not None:  # the user may mean any star, and has seen the stamp
        return locate_within(scene, position, aperture.image, exact)
    guide = file.pipeline_aperture if aperture.kind in ("auto", "pipeline", "threshold") else scene.collected
    return locate(scene, position, target.expected_flux, guide, exact)
