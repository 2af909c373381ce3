"""What all text tables with a row for each star share: a header among titles and comments, and catalogue numbers."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .._base.errors import InputError
from .table_text import SEPARATORS, is_comment, split_rows

Rows = list[tuple[int, list[str]]]  # the number of the line or row, and its cells

_MOST_TITLE_LINES = 100  # that are not comments
BLANKS = {"", "nan", "null", "none", "na", "n/a", "#n/a", "-", "--"}
STAR = re.compile(  # the number may be grouped, and followed by a candidate's number or a planet's letter
    r"'?(EPIC|KTWO|KIC|KPLR|TIC)?[ _-]*(\d{1,3}([,.' ])\d{3}(?:\3\d{3})+|\d{1,12})(?:[.,]\d\d?|[.,]0+| ?[b-i])?",
    re.ASCII | re.IGNORECASE,
)
_CATALOGUES = {"KTWO": "EPIC", "KPLR": "KIC"}


class HeaderLine(NamedTuple):
    place: int  # among the lines
    cells: list[str]
    separator: str | None  # None if this is only the line that comes nearest to a header


def cells_of(line: str, separator: str) -> list[str]:
    try:
        return next((cells for _, cells in split_rows([line], separator)), [])
    except InputError:  # a title with a stray quotation mark, or the wrong separator: not the header
        return []


def content_lines(lines: list[str]) -> list[int]:
    """The first of those that are neither empty nor comments."""
    return [i for i, line in enumerate(lines) if line.strip(' \t,;"') and not is_comment(line)][:_MOST_TITLE_LINES]


def find_header(lines: list[str], completeness: Callable[[list[str]], float]) -> HeaderLine:
    """The first line whose cells have a `completeness` of 1, and the separator with it."""
    plain = content_lines(lines)
    # NumPy writes the header as a comment: the last one before the data.
    commented = [i for i in range(plain[0] if plain else len(lines)) if is_comment(lines[i])][-3:]
    nearest = HeaderLine(plain[0] if plain else 0, [], None)
    # Spaces come last, since they would also split a title such as "ID t0 period duration of my planets".
    for separators, candidates in ((SEPARATORS[:-1], plain), (" ", plain), (SEPARATORS, commented[::-1])):
        for index, separator in ((index, separator) for index in candidates for separator in separators):
            header = cells_of(lines[index].lstrip("#%/ "), separator)
            if completeness(header) >= 1:
                return HeaderLine(index, header, separator)
            if completeness(header) > completeness(nearest.cells):
                nearest = HeaderLine(index, header, None)
    return nearest


def rows_below(lines: list[str], index: int, header: list[str], separator: str) -> Rows:
    if separator == "|" and any(line.strip() and "|" not in line for line in lines[index + 1 : index + 6]):
        raise InputError(
            f"line {index + 1}: bars part the header, but not every row. An IPAC table must begin with its header"
        )
    return [(line, cells) for line, cells in split_rows(lines, separator, index + 1) if cells != header]


def is_remark(cells: list[str]) -> bool:
    """A subtitle or a footer."""
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 and not re.search(r"\d{6}", filled[0])


def wrong_width(cells: list[str], width: int) -> InputError:
    return InputError(
        f"it has {len(cells)} cells, but the table has {width} columns. Use one separator "
        "throughout; with decimal commas, that must be a semicolon or a tab"
    )


def without_comment(cells: list[str], width: int) -> list[str]:
    """The row less a '# remark' that begins in or after the last column."""
    for column in range(width - 1, len(cells)):
        if remark := re.search(r"(^|\s)#(\s|$|[a-z])", cells[column]):
            return [*cells[:column], cells[column][: remark.start()].strip()]
    return cells


def star_number(text: str, catalogues: set[str], may_be_name: bool) -> int | None:
    """The catalogue number. `catalogues` gathers the prefixes seen, since equal numbers in two are different stars."""
    if match := STAR.fullmatch(text):
        if prefix := (match[1] or "").upper():
            catalogues.add(_CATALOGUES.get(prefix, prefix))
        if len(catalogues) > 1:
            raise InputError(f"the IDs mix {' and '.join(sorted(catalogues))} numbers. Keep one catalogue in a table")
        return int(re.sub(r"\D", "", match[2]))
    if match := re.fullmatch(r"(\d)[.,](\d+)e\+?(\d\d?)", text, re.ASCII | re.IGNORECASE):
        digits, length = match[1] + match[2], int(match[3]) + 1
        if len(digits) >= length and not digits[length:].strip("0"):
            return int(digits[:length])
        raise InputError(f"the ID is {text!r}, which may have lost digits. Format the column as text, and save again")
    if may_be_name:
        return None
    raise InputError(f"the ID is {text!r}, but must be a catalogue number, such as 211562654 or EPIC 211562654")


def listed(numbers: list[int], counted: str) -> str:
    """Such as 'lines 3, 4'."""
    shown = ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")
    return f"{counted}{'s' * (len(numbers) > 1)} {shown}"
