"""Which rows to do science with. Every table, curve and attribute takes them from here."""

import numpy as np

from .._base.types import Bools
from .._pixels.photometry import flag_bad
from .read import FORMAT_KEY
from .record import Record


def good_rows(record: Record) -> Bools:
    """(n) The rows that have a flux and are flagged neither as bad nor for foreign light.

    Outliers stay. The clipping cannot tell a cosmic ray from a short flare, or from a transit one cadence long.
    """
    good: Bools = np.isfinite(record.flux)
    good[record.nanmask] = good[record.foreignmask] = False
    return good & ~_bad(record)


def _bad(record: Record) -> Bools:
    """(n) `badmask`, less what the original program put there for lying 10 sigma off: deep eclipses and flares."""
    star = record.photometry
    bad = np.zeros(len(record.flux), bool)
    bad[record.badmask] = True
    if FORMAT_KEY in star.headers.primary or record.joint or record.cdpp_by_order.size:
        return bad  # our own fit calls those outliers
    flagged = flag_bad(star.quality, star.time, star.target, star.target.mission.bad_bits)
    return bad & (flagged | ~star.bad | ~(star.flux_err > 0))
