"""Tells a fitted transit's own cadences from the flares and glitches among them."""

import numpy as np

from .._base.statistics import robust_scatter, white_noise
from .._base.types import Bools, Floats
from .._result.fcor import fitted_rows
from .._result.good import good_rows
from .._result.record import Record
from .._result.variability import variability

_OUTLIER = 5.0  # sigma, as in the core's clipping


def in_transit_outliers(record: Record, shapes: Floats, level: Floats | None = None) -> Bools:
    """(n) The rows in the transits `shapes` (n, transits) that lie far from them. `level` is the star's variability."""
    inside = np.asarray(shapes.any(axis=1))
    seen, beside = inside & good_rows(record), fitted_rows(record) & ~inside
    if not seen.any() or beside.sum() < 3:
        return np.zeros(len(inside), bool)
    known = np.array([np.isfinite(transit.depth_err) for transit in record.transits])
    depths = np.array([transit.depth for transit in record.transits]) * known
    residual = record.flux - (variability(record) if level is None else level) * (1 - shapes @ depths)
    # Where no depth is known yet, a dip of any size may be the transit.
    residual = np.where(shapes[:, ~known].any(axis=1), np.maximum(residual, 0), residual)
    # The star's model is less sure in a transit, and the shape may be off: both widen the scatter.
    scatter = max(np.sqrt(2) * float(white_noise(record.flux[beside])), float(robust_scatter(residual[seen])))
    far: Bools = seen & (np.abs(residual) > _OUTLIER * scatter)
    return far
