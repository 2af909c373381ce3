"""The table with one row for each star."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError
from .._base.timeline import cadences_per_bin
from .inputs import StarFile
from .peers import PIPELINES
from .state import SUMMARY, Receipt, State, digest

if TYPE_CHECKING:
    from astropy.table import Table

COLUMNS: dict[str, type] = {
    "id": int, "file": str, "result": str, "campaign": int, "module": int, "cadence": str, "kp": float,
    "model": str, "cdpp_raw": float, "cdpp": float, "cdpp_validation": float, "depth_kept": float,
    "cadences": int, "usable": int, "outliers": int, "saturated": int, "neighbors": int, "neighbor_ids": str,
    "planets": int, "cbvs": int,
    **{f"{name}_{figure}": kind for name in PIPELINES for figure, kind in (("cdpp", float), ("usable", int))},
    "warnings": str, "error": str, "crowding": float, "mission": str, "aperture_mag": float, "warning_codes": str,
    "ra": float, "dec": float, "magnitude": float,
    **{f"rotation_{name}": float for name in ("period", "period_err", "amplitude", "false_alarm")},
}  # fmt: skip

# Where a cell starts, also for a spreadsheet that splits at semicolons, and would be run as a formula.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")


def check_replaceable(output: Path) -> None:
    path = output / SUMMARY
    if path.is_file():
        with path.open("rb") as stream:
            if not re.match(rb"\W*id\W+file\W+result\b", stream.read(100)):
                raise InputError(f"{path}: this is not a campaign's summary, and would be replaced. Move it away")


def row_of(star: StarFile, receipt: Receipt | None) -> dict[str, Any]:
    row: dict[str, Any] = {"file": star.file, "error": star.error}
    if target := star.target:
        module = target.group[0] if target.group else None
        row |= {"id": target.key, "campaign": target.season, "module": module, "kp": target.magnitude}
        row["mission"] = target.mission.name
        row |= dict(zip(("ra", "dec"), target.position or (), strict=False))
    elif named := re.match(r"(?:ktwo|kplr)([0-9]{9})", star.file):
        row["id"] = int(named[1])
    if receipt:
        warnings = list(dict.fromkeys([*receipt.warnings, *star.warnings]))
        row |= receipt.row | receipt.comparison | {"warnings": " | ".join(warnings), "result": star.result}
        row["warning_codes"] = " ".join(dict.fromkeys(each.code for each in warnings))
        row |= {"cbvs": int(bool(receipt.basis)), "cadence": "long" if cadences_per_bin(row["step"]) == 1 else "short"}
    return row


def cell(content: Any, digits: int = 6) -> str:
    if isinstance(content, str):
        return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", content))
    if isinstance(content, float):
        return f"{content:.{digits}g}" if math.isfinite(content) else ""
    return "" if content is None else str(content)


def write_table(state: State, name: str, columns: Iterable[str], rows: Iterable[Iterable[str]]) -> str | None:
    """Returns the table's digest. An equal table is left as it is."""
    # A file name that is not valid text is spelt out as escapes.
    with (state.scratch / name).open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
        lines = csv.writer(stream)
        lines.writerow(columns)
        lines.writerows(rows)
    checksum = digest(state.scratch / name)
    if checksum != digest(state.output / name):
        state.publish(name)
    return checksum


def write(state: State, stars: Iterable[StarFile]) -> str | None:
    """Returns the summary's digest."""
    rows = (row_of(star, state.receipt(star.result) if star.fitted else None) for star in stars)
    cells = ([cell(row.get(name), 10 if name in ("ra", "dec") else 6) for name in COLUMNS] for row in rows)
    return write_table(state, SUMMARY, COLUMNS, cells)


def read_rows(output: Path, name: str = SUMMARY) -> Iterator[dict[str, str]]:
    with (output / name).open(encoding="utf-8", newline="") as stream:
        yield from csv.DictReader(stream)


def read_table(output: Path, stars: Iterable[StarFile]) -> "Table":
    """Unlike astropy's reader, this gives a column its type even if it is empty, and files their true names."""
    from astropy.table import MaskedColumn, Table

    rows = [
        row | {"file": star.file, "result": row["result"] and star.result}
        for row, star in zip(read_rows(output), stars, strict=True)
    ]
    table = Table()
    for name, kind in COLUMNS.items():
        cells = [row[name] for row in rows]
        if kind is str:
            table[name] = np.array(cells, str)
        elif name == "id" and not all(c.isdigit() for c in cells if c):  # some stars have a name and no number
            names = np.array([int(c) if c.isdigit() else c for c in cells], object)
            table[name] = MaskedColumn(names if any(map(str.isdigit, cells)) else cells, mask=[not c for c in cells])
        else:
            unit = "ppm" if "cdpp" in name else "d" if "period" in name else "deg" if name in ("ra", "dec") else None
            table[name] = MaskedColumn([kind(c or 0) for c in cells], mask=[not c for c in cells], unit=unit)
    return table
