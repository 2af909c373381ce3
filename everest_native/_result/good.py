"""Which rows to do science with. Every table, curve and attribute takes them from here."""

import numpy as np

from .._base.types import Bools
from .record import Record


def good_rows(record: Record) -> Bools:
    """(n) The rows that have a flux and are not flagged as bad.

    Outliers stay. The clipping cannot tell a cosmic ray from a short flare, or from a transit one cadence long.
    """
    good: Bools = np.isfinite(record.flux)
    for mask in (record.badmask, record.nanmask):
        good[mask] = False
    return good
