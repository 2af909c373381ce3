"""A light curve in a text file, as people and spreadsheets save it."""

import re
from functools import cache

import numpy as np

from .._base.errors import InputError
from .._base.limits import check_cadences
from .._base.types import Floats
from .._io.star_table import (
    BLANKS,
    Rows,
    cells_of,
    content_lines,
    find_header,
    rows_below,
    without_comment,
    wrong_width,
)
from .._io.table_text import SEPARATORS, Numbers, plain_lines
from .columns import Sheet, completeness

_NUMBER = re.compile(r"['=\"]*[+-]?[.,]?\d[\d.,' ]*(e[+-]?\d+)?\"?|nan", re.IGNORECASE)
_SWITCHES = {"true": 1.0, "false": 0.0, "inf": np.nan, "-inf": np.nan, "+inf": np.nan, "#num!": np.nan}
_UNNAMED = ["time", "flux", "flux_err"]
_SAMPLE = 2000  # rows whose cells tell a decimal comma from a thousands separator


def text_sheet(text: str) -> Sheet:
    lines = plain_lines(text)
    index, header, separator = find_header(lines, completeness)
    if separator is None:
        index, header, separator = _without_header(lines, index, header)
    rows = [(line, without_comment(cells, len(header))) for line, cells in rows_below(lines, index, header, separator)]
    numeric = [i for i, (_, cells) in enumerate(rows) if any(map(_NUMBER.fullmatch, cells))]
    above = [cells for _, cells in rows[: numeric[0] if numeric else 0]]
    units = next((cells for cells in above if len(cells) == len(header)), [""] * len(header))
    if separator == " " and any(1 < len(cells) != len(header) for cells in above):
        raise InputError("it is unclear which unit below the header is whose. Put the units in the names")
    rows = [(line, cells) for line, cells in (rows[i] for i in numeric) if not _is_footer(cells)]
    check_cadences(len(rows))
    _check_widths(rows, len(header), separator)
    numbers = Numbers(cell for _, cells in rows[:: 1 + len(rows) // _SAMPLE] for cell in cells)

    @cache
    def values(place: int) -> Floats:
        column = np.empty(len(rows))
        for i, (line, cells) in enumerate(rows):
            word = cells[place].lower() if place < len(cells) else ""
            special = np.nan if word in BLANKS else _SWITCHES.get(word)
            column[i] = numbers.read(f"line {line}: {header[place]}", cells[place]) if special is None else special
        return column

    return Sheet(header, units, values)


def _is_footer(cells: list[str]) -> bool:
    return bool(re.match(r"(total|sum|mean|average|median|count)\b", cells[0], re.IGNORECASE))


def _check_widths(rows: Rows, width: int, separator: str) -> None:
    """Spreadsheets leave out the last cells if they are empty. But spaces do not show which cell is."""
    for line, cells in rows:
        cut_off = line == rows[-1][0] and len(cells) < min(width, len(rows[-2][1]))
        if any(cells[width:]) or (len(cells) < width and separator == " ") or cut_off:
            cause = "the last row is incomplete, so the file may be cut off" if cut_off else wrong_width(cells, width)
            raise InputError(f"line {line}: {cause}")


def _without_header(lines: list[str], index: int, nearest: list[str]) -> tuple[int, list[str], str]:
    """The line before the first row, the names, and the separator. Columns of other names are left to the caller."""
    content = content_lines(lines)
    for place, line in enumerate(content):
        for separator in SEPARATORS:
            cells = [cell for cell in cells_of(lines[line], separator) if cell]
            if len(cells) < 2 or not all(_NUMBER.fullmatch(cell) and " " not in cell for cell in cells):
                continue
            above = cells_of(lines[content[place - 1]], separator) if place else []
            if len(above) == len(cells):
                return content[place - 1], above, separator
            if completeness(nearest) and index < line and len(nearest) == len(cells):
                return index, nearest, separator
            if len(cells) > len(_UNNAMED):
                raise InputError(f"it has {len(cells)} columns and no header. Name them, as in time,flux,flux_err")
            return line - 1, _UNNAMED[: len(cells)], separator
    raise InputError("it holds no table with a time and a flux. It needs a header such as time,flux,flux_err")
