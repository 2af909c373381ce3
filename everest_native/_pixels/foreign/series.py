"""Small operations along time, which is the first axis. No value is NaN."""

import numpy as np

from ..._base.statistics import robust_scatter
from ..._base.types import Bools, Floats, Ints


def median(series: Floats) -> Floats:
    """The upper one of two. Far quicker than NumPy's."""
    middle: Floats = np.sort(series, axis=0)[len(series) // 2]
    return middle


def scatter(series: Floats) -> Floats:
    """The standard deviation, from the median absolute deviation. Never quite zero."""
    sigma: Floats = robust_scatter(series - median(series), median=median) + 1e-100
    return sigma


def power(vectors: Floats) -> Floats:
    """The sum of squares along the last axis."""
    squares: Floats = np.einsum("...i,...i->...", vectors, vectors)
    return squares


def binned(series: Floats, length: int) -> Floats:
    """Means of `length` frames at a time, without the remainder."""
    means: Floats = series[: len(series) // length * length].reshape(-1, length, *series.shape[1:]).sum(axis=1) / length
    return means


def runs(chosen: Bools) -> Ints:
    """(runs, 2) The start and stop of each run of True."""
    return np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2)
