"""Masks as users give them, turned into row numbers."""

from typing import Any

import numpy as np

from .._base.convert import as_floats, per_cadence
from .._base.errors import InputError
from .._base.limits import FEWEST_CADENCES
from .._base.types import Bools, Floats, Ints

_LONGEST_BRIDGED = 0.25  # days; a longer pause may part two transits


def on_all_rows(mask: Any, shown: Bools | None, time: Floats) -> Any:
    """A mask with True or False for each of lightkurve's `shown` rows (n), for all rows. Any other is left as it is.

    A row that lightkurve hides is masked if those on both sides of it are, as within a transit, but not across a gap.
    """
    values = np.asarray(mask)
    if shown is None or values.shape != (shown.sum(),) or values.dtype.kind not in "biuf" or not shown.any():
        return mask
    if not np.all((values == 0) | (values == 1)):
        return mask
    times = np.r_[-np.inf, time[shown], np.inf]
    before, after = np.cumsum(shown), np.cumsum(shown) + ~shown
    padded = np.r_[False, values != 0, False]
    return padded[before] & padded[after] & (times[after] - times[before] < _LONGEST_BRIDGED)


def as_rows(name: str, mask: Any, count: int) -> Ints:
    """From row numbers, or from True and False (or 1 and 0) for each of `count` rows."""
    values = np.asarray(mask)
    expected = f"{name} must hold row numbers, or True or False for each of {count} rows"
    if values.ndim != 1 or (values.size and values.dtype.kind not in "biuf"):
        raise InputError(expected)
    binary = (values == 0) | (values == 1)
    if len(values) == count and binary.all():
        return np.flatnonzero(values)
    # No list of rows names the first two that often.
    if (values.size and values.dtype == bool) or binary.sum() >= FEWEST_CADENCES:
        given = f"has {len(values)} such values" if binary.all() else "looks like flags or weights: compare it with 0"
        raise InputError(f"{expected}, but {given}")
    _refuse_fractions(expected, values)
    if not np.all(np.abs(values) < 2.0**62):
        raise InputError(f"{expected}, but holds NaN or infinity")
    return values.astype(int)


def as_switches(name: str, mask: Any, count: int) -> Bools | None:
    """(count) An option that is True or False at each cadence. Any whole number but 0 is True."""
    values = per_cadence(name, mask, count)
    if values is None:
        return None
    _refuse_fractions(f"{name} must be True or False for each cadence", as_floats(name, mask))
    switches: Bools = values != 0
    return switches


def check_rows(name: str, rows: Ints, count: int) -> None:
    """Refuse a mask that was edited in place, or set to cadence numbers."""
    if len(rows) and not -count <= np.min(rows) <= np.max(rows) < count:
        raise InputError(f"{name} must hold row numbers from 0 to {count - 1}")


def _refuse_fractions(expected: str, values: Any) -> None:
    finite = values[np.isfinite(values)]
    if len(broken := finite[finite % 1 != 0]):
        raise InputError(
            f"{expected}, but holds {broken[0]:.8g}, a time or a fraction. "
            "Give a comparison, such as abs(time - t0) < 0.1"
        )
