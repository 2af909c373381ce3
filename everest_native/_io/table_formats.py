"""Tables that declare their columns and units: ECSV, IPAC and VOTable, which astropy reads."""

import io
import itertools
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.convert import as_days
from .._base.errors import InputError
from .table_text import is_comment, plain

_IPAC_HEADER_LINES = 4  # names, types, units and null values
_MOST_IN_SINGLE = 2**14  # above this, single precision is coarser than 3 minutes of a t0


def declared_tables(text: str) -> list[Any] | None:
    """Its astropy tables, or None if it is in none of these formats. The contents tell, not the name."""
    if re.match(r"\s*#\s*%ECSV", text):
        return _parse("an ECSV table", _ecsv, text)
    if text.lstrip().startswith("<") and "VOTABLE" in text[:10_000]:
        return _parse("a VOTable", _votable, text)
    return _parse("an IPAC table", _ipac, text) if _is_ipac(text) else None


def _parse(kind: str, read: Callable[[str], list[Any]], text: str) -> list[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # archives bend the standards, above all in the names of units
            return read(text)
    except InputError:
        raise
    except Exception as error:  # the parsers raise many kinds, their YAML and XML libraries' among them
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"it begins as {kind}, but cannot be read as one ({cause}). Save it again") from None


def _ecsv(text: str) -> list[Any]:
    from astropy.io import ascii

    return [ascii.read(text.strip().split("\n"), format="ecsv", guess=False)]


def _votable(text: str) -> list[Any]:
    from astropy.io import votable

    if re.search(r"<(\w+:)?STREAM\b[^>]*\bhref", text):  # astropy would download it
        raise InputError("its rows are in another file, to which it only links. Save it with its data")
    body = re.sub(r"^\s*<\?xml[^>]*>", "", text).strip()  # the encoding named there is no longer the text's
    document = votable.parse(io.BytesIO(f'<?xml version="1.0"?>{body}'.encode()), verify="ignore")
    return [table.to_table(use_names_over_ids=True) for table in document.iter_tables()]


def _ipac_lines(text: str) -> list[tuple[int, str]]:
    """The header and the rows, with their line numbers."""
    lines = enumerate(text.rstrip("\x1a").split("\n"), 1)
    return [(n, line.rstrip()) for n, line in lines if line.strip() and line[0] != "\\" and not is_comment(line)]


def _is_ipac(text: str) -> bool:
    """Only the header has bars, unlike in a table whose cells they separate."""
    lines = [line for _, line in _ipac_lines(text)[: _IPAC_HEADER_LINES + 1]]
    header = list(itertools.takewhile(lambda line: line.startswith("|"), lines))
    rows = lines[len(header) :]
    return bool(header) and (
        text.startswith("\\") or (bool(rows) and rows[0].count("|") < min(header[0].count("|") - 2, 3))
    )


def _ipac(text: str) -> list[Any]:
    from astropy.io import ascii

    lines = _ipac_lines(text)
    bars = [place for place, character in enumerate(lines[0][1]) if character == "|"]
    for count, (number, line) in enumerate(lines):
        # astropy cuts rows at the bars, and drops without a word a digit that stands below one.
        below = {line[place : place + 1].strip() for place in bars}
        header = count < _IPAC_HEADER_LINES and below == {"|"}
        if "\t" in line or len(line) > bars[-1] + 1 or not (header or below == {""}):
            raise InputError(
                f"line {number}: in an IPAC table, each cell must lie between the header's bars. "
                "Align it with spaces, or save the table as CSV"
            )
    return [ascii.read([line for _, line in lines], format="ipac", guess=False)]


def column_unit(column: Any) -> str:
    if hasattr(column, "jd"):  # a Time or a TimeDelta
        return "d"
    return str(getattr(column, "unit", None) or "").replace("%", "percent")


def column_cells(name: str, column: Any) -> list[str]:
    if not hasattr(column, "jd") and getattr(column, "ndim", 0) != 1:
        raise InputError(f"the column {name!r} must hold one value in each row")
    blank = np.broadcast_to(getattr(column, "mask", False), len(column))
    values = as_days(name, column) if hasattr(column, "jd") else np.asarray(getattr(column, "unmasked", column))
    if values.dtype.kind == "f" and values.dtype.itemsize < 8 and np.any(np.abs(values[~blank]) > _MOST_IN_SINGLE):
        raise InputError(f"the column {name!r} is in single precision, which loses its last digits. Make it double")
    texts = (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value) for value in values)
    return ["" if masked else plain(text).strip() for text, masked in zip(texts, blank, strict=True)]
