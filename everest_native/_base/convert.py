"""Turns what users pass into paths and plain arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .types import Floats, Ints, PathLike


def as_path(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except RuntimeError:  # "~name" where no such user exists is an ordinary file name
        return Path(path)


def is_search_result(source: Any) -> bool:
    """lightkurve's, which need not be installed."""
    return hasattr(source, "download_all") and hasattr(source, "table")


def as_floats(name: str, values: Any, unit: Any = None) -> Floats:
    """A native float64 array, with NaN where `values` is masked. A quantity is converted to `unit`."""
    mask = getattr(values, "mask", None)
    values = getattr(values, "unmasked", values)
    try:
        if unit is not None and getattr(values, "unit", None) is not None:
            values = values.to(unit)
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be read as numbers{f' in {unit}' if unit else ''}: {error}") from None
    if isinstance(mask, np.ndarray | np.bool_):
        array[np.broadcast_to(mask, array.shape)] = np.nan
    return array


def as_days(name: str, values: Any) -> Floats:
    """Days. An astropy Time becomes a full Julian date."""
    if hasattr(values, "jd"):  # a Time, or a TimeDelta, which converts as a quantity does
        values = values.to("d") if hasattr(values, "to") else values.tdb.jd
    return as_floats(name, values, "d")


def per_cadence(name: str, values: Any, count: int) -> Ints | None:
    """An optional column of whole numbers or booleans."""
    if values is None:
        return None
    array = as_floats(name, values)
    if array.shape != (count,):
        raise InputError(f"{name} has shape {array.shape}, but must have one value for each of {count} cadences")
    return np.where(np.abs(array) < 2.0**62, array, 0).astype(np.int64)
