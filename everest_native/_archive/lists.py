"""Reads a text file that lists stars by their EPIC numbers."""

import re
from pathlib import Path

from .._base.errors import InputError, naming
from .._io.table_text import read_lines
from .products import require_epic

_HEADING = re.compile(r"epic[ _-]*(id|no|number|name|hostname)?", re.IGNORECASE)


def read_list(path: Path) -> list[int]:
    """One star a line, in the column headed EPIC or else the first. Comments and titles are passed over."""
    with naming(path):
        lines = [line.partition("#")[0] for line in read_lines(path)]
    found, column, titled = list[int](), 0, False
    for number, line in enumerate(lines, 1):
        cells = [cell.strip("\"' ") for cell in re.split(r"[,;\t]", line)]
        first, numbered = next(filter(None, cells), ""), re.search(r"[0-9]{9}", line)
        # A name such as K2-3 must be reported, so only the first title may begin with a cell that has digits.
        if not (found or numbered or re.search(r"[0-9]" if titled else r"[0-9]{3}", cells[0])):
            column = next((i for i, cell in enumerate(cells) if _HEADING.fullmatch(cell)), column)
            titled = titled or bool(cells[0])
        elif cell := "".join(cells[column : column + 1]) or (first if numbered else ""):
            with naming(f"{path}, line {number}"):
                found.append(require_epic(re.sub(r"\.0+$", "", cell[:40])))
    if not found:
        raise InputError(f"{path}: the file lists no stars. Put one EPIC number on each line")
    return found
