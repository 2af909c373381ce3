"""Robust statistics along time, quick enough for whole cubes of pixels."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from .types import Bools, Floats, Ints

_EVENT_WINDOW = 20  # half hours on each side, of which a flare or an eclipse fills under half
Ends = Literal["edge", "reflect"]

_SIGMA_PER_MAD = 1.4826  # of a normal distribution
_MEDIAN = partial(np.median, axis=0)
_PAUSE = 0.5  # days
_SAMPLE = 400  # frames that images are made from


def sample_rows(usable: Bools) -> Ints:
    rows = np.flatnonzero(usable)
    sample: Ints = rows[np.linspace(0, len(rows) - 1, min(_SAMPLE, len(rows))).astype(int)]
    return sample


def percentiles(frames: Floats, *percents: float) -> list[Floats]:
    """Along the first axis, ignoring NaN, and 0 where all are NaN. Far faster than nanpercentile."""
    finite = np.isfinite(frames)
    if finite.size and finite.all():
        ordered = np.sort(frames, axis=0)
        return [ordered[round((len(frames) - 1) * percent / 100), ...].astype(float) for percent in percents]
    ordered = np.sort(np.where(finite, frames, np.nan), axis=0)
    last = np.maximum(finite.sum(axis=0) - 1, 0)
    picks = [np.rint(last * percent / 100).astype(int)[None] for percent in percents]
    return [np.nan_to_num(np.take_along_axis(ordered, pick, axis=0)[0].astype(float)) for pick in picks]


def quick_median(series: Floats) -> Floats:
    """That of `percentiles`: one of the values, and never the mean of two."""
    return percentiles(series, 50)[0]


def robust_scatter(deviations: Floats, sigmas: float = 1.0, median: Callable[[Floats], Floats] = _MEDIAN) -> Floats:
    """So many standard deviations along the first axis, by the median size of the `deviations` from a centre."""
    scatter: Floats = sigmas * _SIGMA_PER_MAD * median(np.abs(deviations))
    return scatter


def running_median(series: Floats, half: int, step: int, ends: Ends) -> Floats:
    """Of finite `series` (n, ...) along time, over `half` rows on each side of every `step`th row.

    SciPy's `median_filter` would save under a millisecond a call, and takes a quarter of a second to import.
    """
    padded = np.pad(series[::step], [(half, half)] + [(0, 0)] * (series.ndim - 1), ends)
    medians: Floats = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=0))[..., half]
    return medians[np.arange(len(series)) // step]


def without_events(time: Floats, flux: Floats, rows: Bools, per_bin: int, ends: Ends) -> Bools:
    """(n) The `rows` less those in and beside flares and eclipses, if that leaves most. `per_bin` make half an hour.

    With "edge", a steep change at a pause in the data counts as the instrument's settling, and so as no event.
    """
    stretches = np.split(flux[rows], 1 + np.flatnonzero(np.diff(time[rows]) > _PAUSE))
    off = np.concatenate([part - running_median(part, _EVENT_WINDOW, per_bin, ends) for part in stretches])
    far = np.abs(off) > robust_scatter(off, 5)
    beside = np.convolve(far, np.ones(4 * per_bin + 1))[2 * per_bin : -2 * per_bin] > 0.5
    inliers = rows.copy()
    inliers[rows] = ~beside if beside.mean() < 0.5 else True
    return inliers


def white_noise(series: Floats) -> Floats:
    """Of `series` (n, ...) along time, from second differences, which smooth signals barely reach."""
    noise: Floats = robust_scatter(np.diff(series, 2, axis=0), median=quick_median) / np.sqrt(6)
    return noise
