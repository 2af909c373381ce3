"""Reads a text file that lists stars by their EPIC numbers."""

import re
from pathlib import Path

from .._base.epic import parse_epic
from .._base.errors import InputError, naming
from .._base.warnings import warn
from .._io.table_text import read_lines
from .products import require_epic

_HEADING = re.compile(r"epic[ _-]*(id|no|number|name|hostname)?|k2[ _-]*id", re.IGNORECASE)
_LONG_NUMBER = re.compile(r"(?<![0-9.])[0-9]{8,10}(?![0-9])")  # an EPIC number, or a slip of the finger for one


def read_list(path: Path) -> list[int]:
    """The stars in the column headed EPIC, or else the first; or all of a line that holds nothing else.

    Comments and titles are passed over.
    """
    with naming(path):
        lines = [line.partition("#")[0] for line in read_lines(path)]
    found, titled, ambiguous = list[int](), False, []
    column, headed, width = 0, False, 0  # width: of the last title, which may be a header
    for number, line in enumerate(lines, 1):
        cells = [cell.strip("\"' ") for cell in re.split(r"[,;\t]", line)]
        first, numbered = next(filter(None, cells), ""), re.search(r"[0-9]{9}", line)
        # A name such as K2-3 must be reported, so only the first title may begin with a cell that has digits.
        if not (found or numbered or re.search(r"[0-9]" if titled else r"[0-9]{3}", cells[0])):
            if headings := [i for i, cell in enumerate(cells) if _HEADING.fullmatch(cell)]:
                column, headed = min(headings, key=lambda i: cells[i].lower().startswith("k2")), True
            titled, width = titled or bool(cells[0]), _width(cells) or width
        elif cell := "".join(cells[column : column + 1]) or (first if numbered else ""):
            # Under a header, the other columns may hold TIC numbers, of which many look like EPIC's.
            in_table = width > 1 and _width(cells) <= width
            with naming(f"{path}, line {number}"):
                stars = _all_stars(cell if in_table else line) or _all_stars(cell) or [require_epic(cell[:40])]
            found += stars
            if not (in_table and headed) and set(map(int, _LONG_NUMBER.findall(line))) - set(stars):
                ambiguous.append(number)
    if not found:
        raise InputError(f"{path}: the file lists no stars. Put one EPIC number on each line")
    if ambiguous:
        more = f" and {len(ambiguous) - 1} more" if len(ambiguous) > 1 else ""
        warn(
            "star_list_skipped",
            f"{path}, line {ambiguous[0]}{more}: numbers that may be meant as stars are skipped. "
            "Put one on each line, or head their column EPIC",
        )
    return found


def _width(cells: list[str]) -> int:
    return max((place for place, cell in enumerate(cells, 1) if cell), default=0)


def _all_stars(text: str) -> list[int]:
    """The EPIC numbers in `text`, if it holds nothing else but separators, quotes and brackets."""
    words = re.findall(r"(?:EPIC[\s_-]*)?[^\s,;|\"'\[\]()]+", text, re.IGNORECASE)
    stars = [parse_epic(re.sub(r"\.0+$", "", word)) for word in words]
    return [star for star in stars if star] if all(stars) else []
