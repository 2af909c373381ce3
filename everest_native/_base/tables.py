"""Rows of plain values as an astropy table."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from astropy.table import Table


def as_table(
    columns: Mapping[str, type],
    rows: Sequence[Mapping[str, Any]],
    unit_of: Callable[[str], str | None],
    meta: dict[str, Any],
) -> "Table":
    """None is masked. A column has its type even if there are no rows."""
    from astropy.table import MaskedColumn, Table

    table = Table(meta=meta)
    for name, kind in columns.items():
        unknown = np.nan if kind is float else kind()  # so that a masked value is never taken for a number
        cells: Any = np.array([unknown if row[name] is None else row[name] for row in rows], kind)
        absent = np.array([row[name] is None for row in rows], bool)
        table[name] = cells if kind is str else MaskedColumn(cells, mask=absent, unit=unit_of(name))
    return table
