"""Lists the fitted planets of a campaign, and their transit times."""

import re
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._fitting.tables import COLUMNS, EXACT, TIME_COLUMNS
from .state import State
from .summary import cell, write_table

PLANETS, TIMES = "planets.csv", "transit_times.csv"
_STAR = ("id", "file", "signal")  # as in candidates.csv


def wanted(state: State, asked: bool) -> bool:
    """Even unasked, tables that an earlier run wrote are kept true to the light curves."""
    paths = [path for name in (PLANETS, TIMES) if (path := state.output / name).is_file()]
    foreign = [path for path in paths if not _is_ours(path)]
    if asked and foreign:
        raise InputError(f"{foreign[0]}: this is not a campaign's table, and would be replaced. Move it away")
    if fitting := asked or (bool(paths) and not foreign):
        state.with_summary += [PLANETS, TIMES]
    return fitting


def _is_ours(path: Path) -> bool:
    with path.open("rb") as stream:
        return bool(re.match(rb"\W*id\W+file\W+signal\W+planet\b", stream.read(100)))


def write_tables(state: State, listed: list[dict[str, Any]]) -> None:
    """`listed` are the rows of the table of candidates."""
    _write(state, PLANETS, [*_STAR, *COLUMNS], [row | row["fit"] for row in listed if "fit" in row])
    _write(state, TIMES, [*_STAR, *TIME_COLUMNS], [row | each for row in listed for each in row.get("times", ())])


def _write(state: State, name: str, columns: list[str], rows: list[dict[str, Any]]) -> None:
    cells = ([cell(row[column], 14 if column in EXACT else 6) for column in columns] for row in rows)
    write_table(state, name, columns, cells)
