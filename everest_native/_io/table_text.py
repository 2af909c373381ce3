"""Text tables as people and spreadsheets save them: encodings, separators and the spelling of numbers."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._base.errors import InputError

SEPARATORS = ("\t", ";", ",", "|", " ")
_MOST_BYTES = 2**28
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or zip file",
    b"\xd0\xcf\x11\xe0": "an Excel file",
    b"\x1f\x8b": "gzipped",
    b"SIMPLE  =": "a FITS file",
}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?", re.ASCII)


def read_lines(path: Path) -> list[str]:
    return plain_lines(read_text(path))


def read_text(path: Path) -> str:
    """Decoded, with every line ended by a newline. Each character keeps its column."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}. Check the path") from None
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}, not a text table. Save it as CSV")
    if len(data) > _MOST_BYTES:
        raise InputError(f"it is larger than {_MOST_BYTES >> 20} MB. Keep only the rows and columns that are needed")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it begins as {encoding} text, but is damaged or cut off. Save it again") from None
        text = data.decode("cp1252", "replace")  # names and numbers are ASCII, which all code pages share
    text = text.rstrip("\0").lstrip("\ufeff")
    if text.count("\0") > 1 + len(text) / 1000:
        raise InputError("it is not a text table. Save it as CSV")
    return re.sub(r"\r*\n|\r", "\n", text.replace("\0", "\ufffd"))  # a stray NUL matters only in a cell that is used


def plain(text: str) -> str:
    """With ASCII in the place of no-break spaces, full-width digits and typeset signs."""
    return unicodedata.normalize("NFKC", text).translate(
        dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {0x2212: "-", 0x2013: "-", 0x2019: "'"}
    )


def plain_lines(text: str) -> list[str]:
    if text.lstrip().startswith("<?xml"):
        raise InputError("it is XML, not a text table. Save it as CSV")
    return plain(text).split("\n")


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "//", "%"))


def split_rows(lines: list[str], separator: str, first: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row from `lines[first]` on, but for comments and empty rows."""

    def tidy(line: str) -> str:
        if is_comment(line):
            return "\n"
        if separator != " ":
            return re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line) + "\n"
        # Spaces also stand within "EPIC 211562654" and "duration (hours)".
        line = re.sub(r"\b(EPIC|KIC|TIC) (?=\d)| +(?=[(\[])", r"\1", line.replace("\t", " "), flags=re.IGNORECASE)
        return line.strip() + "\n"

    reader = csv.reader(map(tidy, lines[first:]), delimiter=separator, skipinitialspace=True, strict=True)
    number = first + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cell.strip("-=:+") for cell in cells):  # a rule under the header is no row
                yield number, cells
            number = first + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number}: it cannot be split into cells ({error}). Check its quotation marks") from None


def _readings(text: str) -> dict[str, float]:
    """What `text` may mean, by the decimal mark that the meaning takes; '' if it takes none."""
    text = text.lstrip("'=").strip('"')  # how spreadsheets keep a number as text
    found = {}
    if _PLAIN.fullmatch(text):
        found["," if "," in text else "." if "." in text else ""] = float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        whole, group, mark, fraction = grouped.groups()
        found[mark or {",": ".", ".": ","}.get(group, "")] = float(f"{whole.replace(group, '')}.{fraction or 0}")
    return found


class Numbers:
    """Reads a table's numbers. Whether 10,792 is about ten or ten thousand shows only in the other cells."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._marks = {mark for found in map(_readings, cells) if len(found) == 1 for mark in found} - {""}

    def read(self, name: str, text: str) -> float:
        found = _readings(text)
        if not found:
            raise InputError(f"{name} is {text!r}, but must be a number")
        if len(found) == 1:
            return next(iter(found.values()))
        mark = "," if "," in text else "."
        if (self._marks or {"."}) != {mark}:
            raise InputError(
                f"{name} is {text!r}, which may be {found[mark]:g} or {max(found.values(), key=abs):g}. "
                "Write all numbers with a decimal point, and without thousands separators"
            )
        return found[mark]
