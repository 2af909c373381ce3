"""Tables of planets that declare their columns and units."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.warnings import warn
from .._io.star_table import Rows
from .._io.table_formats import column_cells, column_unit, declared_tables
from .._io.table_text import plain
from .columns import ROLES, Layout, find_roles, lacking, make_layout

_LONGEST_USUAL = 0.5  # most transits last longer than this in hours, and less in days
_TIME_SYSTEM = re.compile(r"JD\w*\W{0,3}-\s*24\d{5}(\.5)?|\b(BKJD|BTJD|B?MJD)\b")


def read_declared(text: str) -> tuple[Layout, Rows] | None:
    """The table with its cells as text, or None if it is in no such format."""
    if (tables := declared_tables(text)) is None:
        return None
    complete = [table for table in tables if len(find_roles(table.colnames)) == len(ROLES)]
    if len(complete) > 1:
        raise InputError(f"it holds {len(complete)} tables of planets. Join them, or keep one")
    if not complete:
        raise lacking(max((table.colnames for table in tables), key=lambda names: len(find_roles(names)), default=[]))
    return _as_text(complete[0])


def _as_text(table: Any) -> tuple[Layout, Rows]:
    header = [plain(name) for name in table.colnames]
    columns = list(table.itercols())
    units = [column_unit(column) for column in columns]
    # VizieR gives a t0 the unit of days, and names its offset in the description.
    (t0, *_) = find_roles(header)["t0"]
    if system := _TIME_SYSTEM.search(plain(columns[t0].info.description or "")):
        units[t0] += " " + re.sub(r"JD\w*\W+", "JD ", system[0])
    layout = replace(make_layout(header, units, [], declared=True), counted="row")
    cells = [[""] * len(table)] * len(header)
    for index in layout.used:
        cells[index] = column_cells(header[index], columns[index])
    duration = layout.values[-1]
    if header[duration] == "pl_trandur" and layout.duration_per_day == 1 and _mostly_long(cells[duration]):
        # The Exoplanet Archive's TAP service gave these hours the unit of days until November 2024.
        warn(
            "planet_table_units",
            "pl_trandur is said to be in days, but is too long for that, and is taken as the archive's hours",
        )
        layout = replace(layout, duration_per_day=24.0)
    return layout, [(number, list(row)) for number, row in enumerate(zip(*cells, strict=True), 1)]


def _mostly_long(durations: list[str]) -> bool:
    numbers = [float(text) for text in durations if re.fullmatch(r"\d+(\.\d*)?", text)]
    return bool(numbers) and bool(np.median(numbers) > _LONGEST_USUAL)
