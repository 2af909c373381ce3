"""From a stamp of pixels to the aperture's time series."""

import math
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.limits import check_aperture_pixels
from .._base.statistics import percentiles, sample_rows, white_noise
from .._base.timeline import cadence_length, cadences_per_bin, make_timeline
from .._base.types import BitmaskLike, Bools, Floats
from .._base.warnings import warn
from .._io.host import Host, host_from_header
from .._io.pixel_file import PixelFile
from .._io.target import Target
from .._io.wcs import Position
from . import background, saturation
from .aim import aim, travel
from .aperture import ApertureChoice
from .ccd_edge import within_ccd
from .crowding import fit_target_psf, share, warn_if_forced
from .cutout_times import target_times
from .foreign.cutting import cut_patch
from .foreign.patch import Patch
from .locate import LocatedTarget, locate, locate_within
from .magnitude_bound import listed_flux, with_host
from .margin import cut_margin
from .moving_star import star_instead
from .photometry import Photometry, assemble, check_usable, empty_frames, flag_bad, steady_pixels
from .scene import Scene, survey
from .stamp_choice import choose_stamp
from .stars.psf_fit import LONE, PsfFit
from .steps import steps_for
from .steps.kinds import Frames

_ABOVE_NOISE = 6  # times a half hour's noise: the least level that the fit can divide by
_SAME_PEAK = 1.5  # pixels; a user's aperture may mean a star that is further from the header's position


class Extracted(NamedTuple):
    """A star's photometry, and what the rest of its stamp gives to the fit. A neighbour has none of that."""

    star: Photometry
    patch: Patch | None = None  # the pixels in and around the aperture, to be searched for foreign light
    positions: Floats | None = None  # (n, 2) the mission's POS_CORR in pixels
    companions: tuple[Floats, ...] = ()  # (n, pixels) of a large cutout's other stars, which can be neighbours


def extract(
    file: PixelFile,
    aperture: ApertureChoice,
    quality_bitmask: BitmaskLike,
    as_neighbor: bool = False,
    host: Host | None = None,
) -> Extracted:
    if not file.has_quality:
        warn("quality_missing", "the file has no QUALITY column, so no cadence is left out for the mission's flags")
    given = aperture.image
    if given is not None and given.shape != file.flux.shape[1:]:
        raise InputError(
            f"the aperture has shape {given.shape}, but the stamp has {file.flux.shape[1:]}. "
            "Give one value for each pixel"
        )
    target = Target.from_header(file.headers.primary)
    timeline = make_timeline(target_times(file, target), file.cadn, target.mission, file.time_offset)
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

    cube = within_ccd(cube, usable, file, target.mission)
    has_background = background.has_background(file.background_subtracted, cube[sample_rows(usable)])
    if has_background:
        _check_frames_differ(cube[sample_rows(usable)])
    elif quality_bitmask is None and not as_neighbor:  # a neighbour must cover the target's cadences
        bad = bad | (quality & target.mission.stray_light_bits > 0)
        check_usable(usable := usable & ~bad)
    steps = steps_for(target.mission)
    quiet = steps.quiet_frames(cube, usable) if has_background else usable
    sample, per_bin = sample_rows(quiet), cadences_per_bin(cadence_length(timeline.time))
    noise = _pixel_noise(cube, errors, quiet) / np.sqrt(per_bin)
    limit = target.mission.saturation_limit(target.channel)
    scene = survey(cube[sample], _faint(noise), has_background, limit, steps.left_over)
    host = host or host_from_header(file.headers.primary, target.mission)
    degrees = travel(file, target, timeline.time, host.proper_motion)
    position, exact = aim(file, target, aperture.image is None, degrees)
    star = _find_target(scene, file, target, aperture, position, exact)
    psf_fit = fit_target_psf(scene, star, target) if steps.always_fits_psf or not as_neighbor else None
    header = aim(file, target, False, None)[0] if exact and file.from_full_frames and aperture.image is None else None
    if header and psf_fit and (found := star_instead(psf_fit, header, degrees is not None, listed_flux(target, host))):
        position, star = found, _find_target(scene, file, target, aperture, found, exact)
        psf_fit = fit_target_psf(scene, star, target)
    stamp = choose_stamp(aperture, scene, star, file, target, psf_fit, noise)
    stamp.position = position if exact and position and math.dist(position, star.center) < _SAME_PEAK else None

    check_aperture_pixels(int(stamp.aperture.sum()))
    pixels = cube[:, stamp.aperture].astype(float)
    pixels[empty[:, None] | np.isinf(pixels)] = np.nan
    keep = steady_pixels(pixels, usable)
    whole, pixels = stamp.aperture.copy(), pixels[:, keep]
    stamp.aperture[whole] = keep
    errors = None if errors is None else errors[:, stamp.aperture].astype(float)
    frames = Frames(cube, usable, quiet, per_bin, has_background, scene, psf_fit)
    subtracted = steps.background(frames, stamp.aperture, whole, errors)
    bad = bad if as_neighbor else bad | subtracted.ruined  # a neighbour must cover the target's cadences
    pixels -= subtracted.pixels
    if star.position is not None:
        pixels += _shortfall(pixels[sample], scene, psf_fit, stamp.aperture)
    warn_if_forced(star, psf_fit, target.mission.exact_wcs)
    stamp.crowding = share(psf_fit, steps.starlight(frames), stamp.aperture, star, file)
    stamp.flux_fraction = min(float(psf_fit.unit[stamp.aperture].sum()), 1.0) if psf_fit else 1.0
    stamp.saturated_columns = tuple(c for c in stamp.saturated_columns if stamp.aperture[:, c].any())
    pixels = saturation.collapse(pixels, stamp.aperture, stamp.saturated_columns)
    stamp.frames = cube[sample[[0, len(sample) // 2, -1]]].astype(float)

    photometry = assemble(target, timeline, quality, pixels, errors, bad, stamp)
    photometry.headers = file.headers
    if as_neighbor:
        return Extracted(photometry)
    photometry = with_host(photometry, host)
    photometry.margin = cut_margin(cube, subtracted.level, whole, timeline.time, photometry.usable)
    if psf_fit and stamp.crowding < LONE and not stamp.saturated and target.mission.projects_target:
        photometry.target_image = psf_fit.image(steps.starlight(frames), stamp.aperture)
    for measure in steps.measurements:
        measure(frames, photometry)
    positions = None if file.positions is None else _bridged(file.positions[timeline.order], timeline.time, usable)
    patch = cut_patch(photometry, cube, subtracted.level)
    return Extracted(photometry, patch, positions, steps.companions(frames, stamp.aperture))


def _check_frames_differ(frames: Floats) -> None:
    if np.array_equal(frames[1:], frames[:-1], equal_nan=True):
        raise InputError("the frames are all the same, so there is no light curve. Check that this is the right file")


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


def _find_target(
    scene: Scene, file: PixelFile, target: Target, aperture: ApertureChoice, position: Position | None, exact: bool
) -> LocatedTarget:
    if aperture.image is not None:  # the user may mean any star, and has seen the stamp
        return locate_within(scene, position, aperture.image, exact)
    guide = file.pipeline_aperture if aperture.kind in ("auto", "pipeline", "threshold") else scene.collected
    return locate(scene, position, target.expected_flux, guide, exact)
