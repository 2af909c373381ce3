"""The star's own variability, without its transits and flares: what `flat` is the flux over.

It is jPLD's periodic model, if there is one, times a spline. The fit's GP would not do: its scale was chosen
with any unmasked transits among the data, and it follows them.
"""

import numpy as np

from .._base.types import Bools, Floats, Ints
from .fcor import fitted_rows
from .good import good_rows
from .record import Record

_SPACINGS = 4.0 / np.sqrt(2) ** np.arange(14)  # days between knots, down to two long cadences
_HELD_OUT, _FOLDS = 0.125, 4  # days: the spline must bridge a usual transit, so it is chosen by doing that
_AS_GOOD = 1.03  # a stiffer spline takes less of a transit, which is worth this much more scatter
_GAP = 0.5  # days without data, after which the flux may resume at another level
_EVENT_LENGTHS = (0.04, 0.08, 0.16, 0.32)  # days: from a flare's tail to a long transit
_EVENT = 4.0  # sigma, which noise reaches about once in ten campaigns at each length
_PASSES = 3  # of leaving out events; each uncovers more of their wings
_STIFFNESS = 0.01  # of a knot's data: enough to carry the curvature across a mask, too little to smooth


def variability(record: Record) -> Floats:
    """(n) e-/s. NaN where the flux is."""
    time, good = record.photometry.time, good_rows(record)
    periodic = _periodic(record)
    series = record.flux / periodic
    # A mask ends at the contacts, but the exposure beyond may still hold part of the transit.
    known = good & ~fitted_rows(record)
    known[np.setdiff1d(record.outmask, record.transitmask)] = False
    fitted = fitted_rows(record) & good
    steady = fitted & ~_near(time, known, 0.03)
    steady = steady if 2 * steady.sum() > fitted.sum() else fitted
    dated = time[good]
    gaps = np.flatnonzero(np.diff(dated) > _GAP)
    pieces = np.searchsorted((dated[gaps] + dated[gaps + 1]) / 2, time)

    anchors = steady
    for step in range(_PASSES + 1):
        if step < 2:  # events make the star seem faster than it is, so choose again without them
            spacing = _spacing(time, series, anchors, pieces)
        trend = _spline(time, series, anchors, pieces, spacing)
        if step < _PASSES:
            quiet = steady & ~_events(time, series - trend, good & ~known, anchors)
            anchors = quiet if 2 * quiet.sum() > steady.sum() else steady
    return np.where(np.isfinite(record.flux), trend * periodic, np.nan)


def _periodic(record: Record) -> Floats:
    """(n) A factor near 1."""
    joint = record.joint
    if joint is None or not joint.stellar_model.size:
        return np.ones(len(record.flux))
    wave = joint.stellar_model - np.median(joint.stellar_model)
    factor: Floats = np.exp(wave) if joint.log_flux else np.maximum(1 + wave, 1e-3)
    return factor


def _window_sums(time: Floats, values: Floats | Bools, reach: float) -> Floats:
    """(n) The sum of the values within `reach` days of each row."""
    total = np.r_[0.0, np.cumsum(values)]
    sums: Floats = total[np.searchsorted(time, time + reach, "right")] - total[np.searchsorted(time, time - reach)]
    return sums


def _near(time: Floats, rows: Bools, reach: float) -> Bools:
    return _window_sums(time, rows, reach) > 0


def _events(time: Floats, residual: Floats, seen: Bools, anchors: Bools) -> Bools:
    """(n) The rows in dips and flares that stand out over a few cadences, though no single one need do so."""
    # One cosmic ray must not make an event of the hours around it.
    limit = _EVENT * 1.4826 * np.median(np.abs(residual[anchors]))
    values = np.where(seen, np.clip(residual, -limit, limit), 0)
    events = np.zeros(len(time), bool)
    for length in _EVENT_LENGTHS:
        rest = seen & ~events  # nor a short event of a long window
        sums, counts = (_window_sums(time, x, length / 2) for x in (values * rest, rest))
        score = np.abs(sums) / np.sqrt(np.maximum(counts, 1))
        events |= _near(time, score > _EVENT * 1.4826 * np.median(score[anchors]), length / 2)
    return events


def _spacing(time: Floats, series: Floats, anchors: Bools, pieces: Ints) -> float:
    """The widest spacing that predicts held-out stretches about as well as any."""
    rows = np.flatnonzero(anchors)
    time, series, pieces = time[rows], series[rows], pieces[rows]
    fold = (time - time[0]) // _HELD_OUT % _FOLDS
    if np.ptp(fold) == 0:
        return float(_SPACINGS[0])
    losses = []
    for spacing in _SPACINGS:
        misses = np.zeros(len(rows))
        for held in (fold == k for k in range(_FOLDS)):
            misses[held] = np.abs(series - _spline(time, series, ~held, pieces, spacing))[held]
        losses.append(np.mean(np.minimum(misses, np.percentile(misses, 90))))  # events must not decide
    return float(_SPACINGS[np.argmax(np.array(losses) <= _AS_GOOD * min(losses))])


def _spline(time: Floats, series: Floats, anchors: Bools, pieces: Ints, spacing: float) -> Floats:
    """(n) A cubic spline through the anchors of each piece, held level beyond the first and last of them."""
    trend = np.full(len(time), np.median(series[anchors]))
    for rows in np.split(np.arange(len(time)), np.flatnonzero(np.diff(pieces)) + 1):
        use = anchors[rows]
        if use.any():
            first, last = time[rows][use][[0, -1]]
            intervals = max(round((last - first) / spacing), 1)
            place = np.clip((time[rows] - first) / max(last - first, 1e-9), 0, 1) * intervals
            trend[rows] += _least_squares(place, use, (series[rows] - trend[rows])[use], intervals)
    return trend


def _least_squares(place: Floats, use: Bools, values: Floats, intervals: int) -> Floats:
    """B-splines with knots at whole `place`, fitted to `values` at the rows `use`, at every row."""
    from scipy.linalg import solveh_banded  # SciPy is slow to import

    cell = np.minimum(place.astype(int), intervals - 1)
    x, y = place - cell, 1 - place + cell
    basis = np.array([y * y * y, 4 - 3 * x * x * (1 + y), 4 - 3 * y * y * (1 + x), x * x * x]) / 6
    size, cells, used = intervals + 3, cell[use], basis[:, use]
    # Third differences leave a parabola free. A trace of first differences settles a piece of under three rows.
    third, first = np.array([-1, 3, -3, 1]), np.array([0, -1, 1, 0])
    penalty = _STIFFNESS * len(values) / intervals * (np.outer(third, third) + 1e-6 * np.outer(first, first))
    bands, right = np.zeros((4, size)), np.zeros(size)
    bands[0] = 1e-10
    for i in range(4):
        right += np.bincount(cells + i, used[i] * values, size)
        for j in range(i, 4):
            bands[j - i, i : i + intervals] += np.bincount(cells, used[i] * used[j], intervals) + penalty[i, j]
    weights = solveh_banded(bands, right, lower=True)
    fitted: Floats = np.sum(basis * weights[cell + np.arange(4)[:, None]], axis=0)
    return fitted
