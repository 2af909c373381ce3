"""How any series changes in a signal's transits: the pixels, their centroid, or other stars.

These are measured without the fit, so that they do not share its errors. Their own errors come from the same
measurement at other times.
"""

from typing import NamedTuple

import numpy as np

from .._base.statistics import sample_rows
from .._base.types import Bools, Floats
from .._result.record import Record

_PATTERNS = 20  # of the neighbours' vectors. With six, what is left of the roll hides offsets of several pixels
_CHUNK = 4.5  # days' worth of rows over which the motion is taken to act alike
_ROWS_FOR_A_TERM = 7
_OVERFIT = (_ROWS_FOR_A_TERM + 1) / (_ROWS_FOR_A_TERM - 1)  # the variance in transit, over that of the fitted rows
_CORE = 0.4  # of the duration on each side of mid-transit, which holds nearly all of the signal
_NEAR = 4.0  # days around the transits whose noise is taken for theirs
_CLIP = 4.0  # sigma
_FEWEST_CONTROLS = 20


class Contrast(NamedTuple):
    change: Floats  # (k) at mid-transit
    covariance: Floats  # (k, k)


def motion_terms(record: Record) -> Floats:
    """(n, any) Polynomials of the pointing, from what the target's own signals cannot touch; the strongest first."""
    vectors, star = record.neighbor_vectors, record.photometry
    if not np.any(vectors != vectors[:1]):
        known = record.guard.positions if record.guard else None
        vectors = np.zeros((len(star.time), 0)) if known is None else known
    sample = vectors[sample_rows(star.usable)]
    centre = sample.mean(axis=0)
    sizes, axes = np.linalg.svd(sample - centre, full_matrices=False)[1:]
    strong = np.flatnonzero(sizes > 1e-6 * sizes.max(initial=0))[:_PATTERNS]
    patterns: Floats = (vectors @ axes[strong].T - centre @ axes[strong].T) * np.sqrt(len(sample)) / sizes[strong]
    if len(strong) < 2:
        return patterns
    x, y = patterns.T[:2]
    return np.column_stack([x, y, x * x, x * y, y * y, x**3, x * x * y, x**4, patterns[:, 2:]])


def steadied(time: Floats, series: Floats, motion: Floats, shape: Floats) -> Floats:
    """`series` (n, k) less what `motion` (n, any) explains, fitted beside the signal's `shape` (n) and a trend."""
    out = series.copy()
    for rows in np.array_split(np.arange(len(time)), max(round(len(time) * np.median(np.diff(time)) / _CHUNK), 1)):
        terms = motion[rows, : max(len(rows) // _ROWS_FOR_A_TERM - 5, 0)]
        design = np.column_stack([terms, np.vander(time[rows] - time[rows].mean(), 4), shape[rows]])
        weights = np.linalg.lstsq(design, series[rows], rcond=1e-9)[0][: terms.shape[1]]
        out[rows] -= (terms - terms.mean(axis=0)) @ weights
    return out


def contrast(time: Floats, series: Floats, shape: Floats, events: Floats, width: float) -> Contrast | None:
    """Of `series` (n, k) in the `events`, which last `width` days as they are seen. None without data around them."""
    steps, counts = _steps(time, np.column_stack([series, shape]), events, width)
    seen = (counts > 0) & (steps[:, -1] > 0.2 * steps[:, -1].max(initial=0))
    if not seen.any():
        return None
    each, weights = steps[seen, :-1] / steps[seen, -1:], counts[seen] * steps[seen, -1] ** 2
    change = weights @ each / weights.sum()

    grid = np.unique(time // (width / 2)) * (width / 2)
    grid = grid[np.abs(grid - events[np.rint(np.interp(grid, events, np.arange(len(events)))).astype(int)]) < _NEAR]
    controls, counts = _steps(time, series - np.outer(shape, change), grid, width)
    controls = (controls * np.sqrt(counts)[:, None])[counts > 0]
    if len(controls) < _FEWEST_CONTROLS:
        return None
    scatter = 1.4826 * np.median(np.abs(controls), axis=0)
    controls = np.clip(controls, -1.5 * _CLIP * scatter, 1.5 * _CLIP * scatter)
    if len(each) >= 3:  # a cosmic ray in one event must not decide
        middle, reach = np.median(each, axis=0), _CLIP * scatter / np.sqrt(weights)[:, None]
        change = weights @ np.clip(each, middle - reach, middle + reach) / weights.sum()
    return Contrast(change, _OVERFIT * controls.T @ controls / len(controls) / weights.sum())


def _steps(time: Floats, series: Floats, centres: Floats, width: float) -> tuple[Floats, Floats]:
    """(centres, k) The mean in each window less that of its two flanks, and the rows that this is worth; or 0."""
    sums = np.vstack([np.zeros(series.shape[1]), np.cumsum(series - series[0], axis=0)])
    means, counts = [], []
    for start, end in ((-_CORE, _CORE), (-2.0, -0.55), (0.55, 2.0)):
        first, last = (np.searchsorted(time, centres + side * width) for side in (start, end))
        counts.append(last - first)
        means.append((sums[last] - sums[first]) / np.maximum(last - first, 1)[:, None])
    whole: Bools = np.min(counts, axis=0) > 0
    worth = 1 / (np.array([1, 0.25, 0.25]) @ (1 / np.maximum(counts, 1)))
    return means[0] - (means[1] + means[2]) / 2, worth * whole
