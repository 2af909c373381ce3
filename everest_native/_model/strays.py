"""Tells a fitted transit's own cadences from the flares and glitches among them."""

import numpy as np

from .._base.statistics import white_noise
from .._base.types import Bools, Floats
from .._result.fcor import fitted_rows
from .._result.record import Record

_STRAY = 5.0  # sigma, as in the core's clipping


def baseline(record: Record, inside: Bools) -> Floats:
    """(n) The flux, with straight lines across the rows `inside` and those that are not fitted. NaN if all are."""
    time, beside = record.photometry.time, fitted_rows(record) & ~inside
    return np.interp(time, time[beside], record.flux[beside]) if beside.any() else np.full(len(time), np.nan)


def strays(record: Record, shapes: Floats) -> Bools:
    """(n) The rows in the transits `shapes` (n, transits) that lie far from them, on the flux beside each one."""
    star, inside = record.photometry, np.asarray(shapes.any(axis=1))
    beside = fitted_rows(record) & ~inside
    seen = inside & star.usable & np.isfinite(record.flux)
    seen[record.foreignmask] = False
    if beside.sum() < 3 or not seen.any():
        return np.zeros(len(inside), bool)
    known = np.array([np.isfinite(transit.depth_err) for transit in record.transits])
    depths = np.array([transit.depth for transit in record.transits]) * known
    residual = record.flux - baseline(record, inside) * (1 - shapes @ depths)
    # Where no depth is known yet, a dip of any size may be the transit.
    residual = np.where(shapes[:, ~known].any(axis=1), np.maximum(residual, 0), residual)
    # The line beside a transit misses the star's curvature, and the shape may be off: both widen the scatter.
    scatter = max(np.sqrt(2) * float(white_noise(record.flux[beside])), 1.4826 * np.median(np.abs(residual[seen])))
    far: Bools = seen & (np.abs(residual) > _STRAY * scatter)
    return far
