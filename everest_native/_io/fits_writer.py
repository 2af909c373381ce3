"""Encodes FITS headers, tables and images as bytes."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from astropy.io import fits

Entry = tuple[str, Any, str]  # keyword, value, comment
Column = tuple[str, Any, str | None]  # name, array, unit

_BLOCK = 2880  # bytes


def _card(key: str, content: Any, comment: str) -> fits.Card:
    if isinstance(content, float | np.floating):
        # astropy would cut the number to 20 characters, and compute() needs every digit back.
        name = f"{key:8}" if len(key) <= 8 else f"HIERARCH {key} "
        return fits.Card.fromstring(f"{name}= {repr(float(content)).upper():>20} / {comment}"[:80])
    fits_comment = len(str(content)) + len(comment) < 60
    return fits.Card(key if len(key) <= 8 else f"HIERARCH {key}", content, comment if fits_comment else "")


def make_header(entries: Iterator[Entry] | list[Entry]) -> fits.Header:
    """Unknown values, None or NaN, are left out."""
    known = [e for e in entries if e[1] is not None and not (isinstance(e[1], float) and not math.isfinite(e[1]))]
    return fits.Header([_card(*entry) for entry in known])


def _hdu(layout: list[Entry], header: fits.Header, size: int = 0, data: Iterable[bytes] = ()) -> Iterator[bytes]:
    """`size` bytes of data under their header. astropy's HDU classes would cost a sixth of a fit."""

    def card(key: str, content: Any, _: str) -> str:
        text = f"'{content:8}'" if isinstance(content, str) else f"{'T' if content is True else content:>20}"
        return f"{key:8}= {text}".ljust(80)

    text = "".join(card(*entry) for entry in layout) + header.tostring(padding=False)
    yield (text + " " * (-len(text) % _BLOCK)).encode("ascii")
    yield from data
    yield bytes(-size % _BLOCK)


def _axes(bitpix: int, shape: tuple[int, ...]) -> list[Entry]:
    lengths = [(f"NAXIS{axis}", length, "") for axis, length in enumerate(shape[::-1], 1)]
    return [("BITPIX", bitpix, ""), ("NAXIS", len(shape), ""), *lengths]


def _extension(kind: str, bitpix: int, shape: tuple[int, ...]) -> list[Entry]:
    return [("XTENSION", kind, ""), *_axes(bitpix, shape), ("PCOUNT", 0, ""), ("GCOUNT", 1, "")]


def image_hdu(name: str, image: Any, header: fits.Header) -> Iterator[bytes]:
    if image is None:
        return _hdu([*_extension("IMAGE", 8, ()), ("EXTNAME", name, "")], header)
    bitpix, kind = (-64, ">f8") if image.dtype.kind == "f" else (64, ">i8")
    layout = [*_extension("IMAGE", bitpix, image.shape), ("EXTNAME", name, "")]
    return _hdu(layout, header, 8 * image.size, [image.astype(kind).tobytes()])


def table_hdu(name: str, columns: list[Column], header: fits.Header) -> Iterator[bytes]:
    fields, described = [], list[Entry]()
    for i, (label, array, unit) in enumerate(columns, 1):
        letter, kind = (
            ("D", ">f8") if array.dtype.kind == "f" else ("J", ">i4") if array.itemsize == 4 else ("K", ">i8")
        )
        fields.append((label, kind, array.shape[1:]))
        form = f"{array.shape[1]}{letter}" if array.ndim == 2 else letter
        described += [(f"TTYPE{i}", label, ""), (f"TFORM{i}", form, "")] + [(f"TUNIT{i}", unit, "")] * bool(unit)
    row, count = np.dtype(fields), len(columns[0][1])
    step = max(1, 2**18 // row.itemsize)  # rows that stay in the cache

    def chunks() -> Iterator[bytes]:
        for first in range(0, count, step):
            chunk = np.empty(min(step, count - first), row)
            for label, array, _ in columns:
                chunk[label] = array[first : first + step]
            yield chunk.tobytes()

    layout = [*_extension("BINTABLE", 8, (count, row.itemsize)), ("TFIELDS", len(columns), ""), *described]
    return _hdu([*layout, ("EXTNAME", name, "")], header, count * row.itemsize, chunks())


def primary_hdu(header: fits.Header) -> Iterator[bytes]:
    return _hdu([("SIMPLE", True, ""), *_axes(8, ()), ("EXTEND", True, "")], header)
