"""Takes a star from the user's own arrays."""

from typing import Any

import numpy as np

from .._base.convert import as_days, as_floats, per_cadence
from .._base.errors import InputError
from .._base.limits import check_aperture_pixels, check_cadences
from .._base.missions import Mission
from .._base.statistics import percentiles, sample_rows
from .._base.timeline import make_timeline
from .._base.types import BitmaskLike, Floats, Ints
from .._base.warnings import warn
from .._io.target import Target
from .crowding import with_target_image
from .photometry import Photometry, Stamp, assemble, check_usable, empty_frames, flag_bad, steady_pixels


def from_arrays(
    time: Any,
    pixels: Any,
    flux_err: Any,
    *,
    quality: Any,
    cadn: Any,
    mask: Any,
    mission: Mission,
    quality_bitmask: BitmaskLike,
) -> tuple[Photometry, Ints | slice]:
    """The star, and the index that sorts the caller's rows into its own."""
    time = as_days("time", time)
    if time.ndim != 1:
        raise InputError(f"time has shape {time.shape}, but must have one dimension")
    count = len(time)
    check_cadences(count)
    shape = getattr(pixels, "shape", None) or as_floats("pixels", pixels).shape
    if len(shape) not in (2, 3) or shape[0] != count or 0 in shape:
        raise InputError(
            f"pixels has shape {shape}, but must be ({count}, pixels) or ({count}, rows, columns) to match time"
        )
    check_aperture_pixels(int(np.prod(shape[1:])))
    errors = None if flux_err is None else as_floats("flux_err", flux_err, getattr(pixels, "unit", None))
    if errors is not None and errors.shape not in ((), (count,), shape):
        raise InputError(f"flux_err has shape {errors.shape}, but must be ({count},) for the sum or {shape} per pixel")

    target = Target(mission)
    timeline = make_timeline(time, per_cadence("cadn", cadn, count), mission)
    flags = per_cadence("quality", quality, count)
    flags = (np.zeros(count, np.int64) if flags is None else flags)[timeline.order]
    bad = flag_bad(flags, timeline.time, target, quality_bitmask)
    bad |= (flags & mission.stray_light_bits > 0) & (quality_bitmask is None)
    if (masked := per_cadence("mask", mask, count)) is not None:
        bad |= masked[timeline.order] != 0

    table = as_floats("pixels", pixels).reshape(count, -1)[timeline.order]
    empty = empty_frames(table)
    table[empty] = np.nan
    usable = ~(bad | empty | timeline.undated)
    check_usable(usable)
    keep = steady_pixels(table, usable)
    if errors is not None:
        each = errors.shape == shape
        errors = np.broadcast_to(errors, shape if each else (count,)).reshape(count, -1)[timeline.order]
        errors = errors[:, keep] if each else errors
    if len(shape) == 3 and _bleeds(percentiles(table[sample_rows(usable)], 50)[0].reshape(shape[1:]), mission):
        warn(
            "saturated_pixels",
            "the pixels look saturated, and PLD would remove the star's own signal. "
            "Sum each saturated column into one pixel, or pass the file to detrend",
        )
    stamp = Stamp(aperture=keep.reshape(shape[1:] if len(shape) == 3 else (1, -1)))
    return with_target_image(assemble(target, timeline, flags, table[:, keep], errors, bad, stamp)), timeline.order


def _bleeds(image: Floats, mission: Mission) -> bool:
    """Whether the brightest pixels are at the mission's well depth, one above the other."""
    full = image > 0.9 * min(mission.saturation)
    return bool(np.any(full[1:] & full[:-1]) and image.max() < 1.2 * max(mission.saturation))
