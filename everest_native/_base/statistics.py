"""Robust statistics along time, quick enough for whole cubes of pixels."""

import numpy as np

from .types import Bools, Floats, Ints

_SAMPLE = 400  # frames that images are made from


def sample_rows(usable: Bools) -> Ints:
    rows = np.flatnonzero(usable)
    sample: Ints = rows[np.linspace(0, len(rows) - 1, min(_SAMPLE, len(rows))).astype(int)]
    return sample


def percentiles(frames: Floats, *percents: float) -> list[Floats]:
    """Along the first axis, ignoring NaN, and 0 where all are NaN. Far faster than nanpercentile."""
    ordered = np.sort(np.where(np.isfinite(frames), frames, np.nan), axis=0)
    last = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0)
    picks = [np.rint(last * percent / 100).astype(int)[None] for percent in percents]
    return [np.nan_to_num(np.take_along_axis(ordered, pick, axis=0)[0].astype(float)) for pick in picks]


def white_noise(series: Floats) -> Floats:
    """Of `series` (n, ...) along time, from second differences, which smooth signals barely reach."""
    (spread,) = percentiles(np.abs(np.diff(series, 2, axis=0)), 50)
    noise: Floats = 1.4826 * spread / np.sqrt(6)
    return noise
