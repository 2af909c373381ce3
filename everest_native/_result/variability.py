"""The star's own variability, without its transits and flares: what `flat` is the flux over."""

import numpy as np

from .._base.native import BAD, TRANSIT, core
from .._base.types import Bools, Floats
from .._planets.ephemeris import in_transit
from .good import good_rows
from .pieces import pieces
from .record import Record

_LONGEST_UNNAMED = 0.5  # days, of a mask without an ephemeris. The model judges a longer one itself


def known_transits(record: Record) -> Bools:
    """(n) The rows that are masked as transits, or lie in a fitted one."""
    star, rows = record.photometry, np.zeros(len(record.flux), bool)
    rows[record.transitmask] = True
    if record.joint or star.bin > 1:  # these fits mask eclipses themselves, and may take a steep slope for a long one
        for start, end in np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2):
            rows[start:end] = star.time[end - 1] - star.time[start] < _LONGEST_UNNAMED
    return rows | in_transit([*record.planets, *(transit.planet for transit in record.transits)], star.time)


def variability(record: Record) -> Floats:
    """(n) e-/s: the posterior mean under the core's noise model. NaN where the flux is.

    The fit's outliers are not passed on, since it also clips a fast rotator's own peaks.
    """
    return np.concatenate([*map(_of_one_season, pieces(record))])


def _of_one_season(record: Record) -> Floats:
    star = record.photometry
    flags = np.where(good_rows(record), TRANSIT * known_transits(record), BAD).astype(np.uint8)
    stored = star.flux_err.astype(np.float32)  # as in a file without pixels, which then gives the same result
    time, flux, error = (np.ascontiguousarray(each, float) for each in (star.time, record.flux, stored))
    return np.where(np.isfinite(flux), core.stellar_trend(time, flux, error, flags), np.nan)
