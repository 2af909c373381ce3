"""Which rows to do science with. Every table, curve and attribute takes them from here."""

import numpy as np

from .._base.missions import bits
from .._base.statistics import running_median
from .._base.types import Bools
from .._pixels.photometry import flag_bad
from .read import FORMAT_KEY
from .record import Record

THRUSTERS = bits(20, 21)
# The most that a failed correction leaves of the roll's loss; and the share of the rows beyond some roll, in so many
# runs, at which it must fail. These cover the false dips of EPIC 211541097, which loses up to 8 % of its light.
_LEFT_OF_ROLL, _FAILING, _FEWEST_RUNS = 0.5, 0.2, 3


def good_rows(record: Record) -> Bools:
    """(n) The rows that have a flux and are spoilt neither by a flag, foreign light nor K2's roll.

    Other outliers stay. The clipping cannot tell a cosmic ray from a short flare, or from a transit one cadence long.
    """
    good: Bools = np.isfinite(record.flux)
    good[record.nanmask] = good[record.foreignmask] = False
    good &= ~_bad(record)
    if record.guard is None or not record.photometry.target.mission.thruster_period:
        return good
    return good & ~_beyond_fitted_roll(record, good) & ~_lone_in_firing(record)


def _lone_in_firing(record: Record) -> Bools:
    """(n) Outliers of one cadence while the thrusters fire. The model cannot predict so smeared an image."""
    clipped = np.zeros(len(record.flux) + 2, bool)
    clipped[1:-1][record.outmask] = clipped[1:-1][record.transitmask] = True
    lone = np.zeros(len(record.flux), bool)
    lone[record.outmask] = True
    return lone & ~clipped[:-2] & ~clipped[2:] & (record.photometry.quality & THRUSTERS > 0)


def _beyond_fitted_roll(record: Record, rows: Bools) -> Bools:
    """(n) Clipped rows at the far end of K2's roll, where the model has removed only part of the loss.

    Once clipped they are extrapolated, so they stay clipped and look like a dip. Transits are told from them in that
    they are no more frequent there than elsewhere.
    """
    star, low = record.photometry, np.zeros(len(rows), bool)
    low[record.outmask] = True
    fitted = rows & ~low
    fitted[record.transitmask] = False
    if not fitted.any():
        return np.zeros(len(rows), bool)
    flux, lost = record.flux[rows], (record.flux - star.pixels.sum(axis=1))[rows]
    lost -= running_median(lost, 10, 5 * star.bin, "edge")  # over two days
    left = np.interp(star.time[rows], star.time[fitted], record.flux[fitted]) - flux
    failed = low[rows] & (left > 0) & (left < _LEFT_OF_ROLL * lost)
    furthest = np.argsort(-lost)
    share = np.cumsum(failed[furthest]) / np.arange(1, len(lost) + 1)
    beyond = np.flatnonzero(share > max(_FAILING, 3 * np.mean(low[rows] & (left > 0))))
    failed[furthest[beyond.max(initial=-1) + 1 :]] = False
    low[:] = False
    low[rows] = failed & (np.sum(np.diff(failed, prepend=False) & failed) >= _FEWEST_RUNS)
    return low


def _bad(record: Record) -> Bools:
    """(n) `badmask`, less what the original program put there for lying 10 sigma off: deep eclipses and flares."""
    star = record.photometry
    bad = np.zeros(len(record.flux), bool)
    bad[record.badmask] = True
    if FORMAT_KEY in star.headers.primary or record.joint or record.cdpp_by_order.size or not star.has_pixels:
        return bad  # our own fit calls those outliers
    flagged = flag_bad(star.quality, star.time, star.target, star.target.mission.bad_bits)
    return bad & (flagged | ~star.bad | ~(star.flux_err > 0))
