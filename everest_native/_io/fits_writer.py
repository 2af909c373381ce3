"""Writes HDUs of arrays and keywords.

astropy words every card and lays out every HDU. It takes 30 ms over one result, most of it spent on what all of a
campaign's files have in common. So its answers are remembered, and the data follow them as they are.
"""

import gzip
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .._base.atomic import replacing

Entry = tuple[str, Any, str]  # keyword, value, comment
Column = tuple[str, Any, str | None]  # name, array, unit

_CARD, _BLOCK = 80, 2880  # bytes
_CHUNK = 1 << 20  # bytes passed on at a time; gzip holds all that one call packs


class Hdu(NamedTuple):
    cards: str  # without END
    data: NDArray[Any] | None  # contiguous, in the file's byte order


@lru_cache(4096, typed=True)
def _card(key: str, content: Any, comment: str) -> str:
    fits_comment = len(str(content)) + len(comment) < 60
    return str(fits.Card(key if len(key) <= 8 else f"HIERARCH {key}", content, comment if fits_comment else "").image)


def _float_card(key: str, content: float, comment: str) -> str:
    """astropy would cut the number to 20 characters, and compute() needs every digit back."""
    name = f"{key:8}" if len(key) <= 8 else f"HIERARCH {key} "
    remark = f" / {comment}" if comment else ""
    return f"{name}= {repr(float(content)).upper():>20}{remark}"[:_CARD].ljust(_CARD)


def _cards(entries: Iterable[Entry]) -> str:
    """Unknown values, None or NaN, are left out."""
    cards = []
    for key, content, comment in entries:
        if not isinstance(content, float | np.floating):
            cards += [] if content is None else [_card(key, content, comment)]
        elif math.isfinite(content):
            cards.append(_float_card(key, float(content), comment))
    if any(len(card) > _CARD for card in cards):
        cards.insert(0, _card("LONGSTRN", "OGIP 1.0", "long strings go on in CONTINUE cards"))
    return "".join(cards)


def _text(hdu: Any) -> str:
    return str(hdu.header.tostring(endcard=False, padding=False))


@lru_cache(64)
def _image_layout(name: str | None, kind: np.dtype[Any] | None, shape: tuple[int, ...]) -> str:
    """The primary HDU has no `name`."""
    data = None if kind is None else np.broadcast_to(np.zeros((), kind), shape)
    return _text(fits.PrimaryHDU() if name is None else fits.ImageHDU(data, name=name))


@lru_cache(256)
def _table_layout(name: str, row: np.dtype[Any], count: int, units: tuple[str | None, ...]) -> str:
    hdu = fits.BinTableHDU()  # given the rows, it would import astropy.table, which takes longer than the writing
    hdu.data = np.zeros(1, row).view(fits.FITS_rec)
    hdu.name = name
    hdu.header["NAXIS2"] = count
    return _text(hdu) + _cards((f"TUNIT{number}", unit, "") for number, unit in enumerate(units, 1))


def primary_hdu(entries: Iterable[Entry]) -> Hdu:
    return Hdu(_image_layout(None, None, ()) + _cards(entries), None)


def image_hdu(name: str, image: NDArray[Any] | None, entries: Iterable[Entry] = ()) -> Hdu:
    """`image` holds floats or signed integers."""
    if image is None:
        return Hdu(_image_layout(name, None, ()) + _cards(entries), None)
    data = np.ascontiguousarray(image, image.dtype.newbyteorder(">"))
    return Hdu(_image_layout(name, data.dtype, data.shape) + _cards(entries), data)


def table_rows(columns: Sequence[Column]) -> NDArray[Any]:
    """Each array is (rows, ...) and keeps its type. One that repeats values may be a broadcast view."""
    row = [(label, array.dtype.newbyteorder(">"), array.shape[1:]) for label, array, _ in columns]
    rows = np.empty(len(columns[0][1]), row)
    for label, array, _ in columns:
        rows[label] = array
    return rows


def table_hdu(name: str, columns: Sequence[Column], entries: Iterable[Entry] = ()) -> Hdu:
    """The `columns` hold floats or signed integers."""
    rows = table_rows(columns)
    return Hdu(_table_layout(name, rows.dtype, len(rows), tuple(unit for *_, unit in columns)) + _cards(entries), rows)


def send_hdus(hdus: Sequence[Hdu], stream: IO[bytes] | gzip.GzipFile) -> None:
    for cards, data in hdus:
        header = (cards + "END".ljust(_CARD)).encode("ascii")
        stream.write(header + b" " * (-len(header) % _BLOCK))
        if data is not None:
            content = data.reshape(-1).view(np.uint8)
            for first in range(0, len(content), _CHUNK):
                stream.write(content[first : first + _CHUNK].data)
            stream.write(bytes(-len(content) % _BLOCK))


def write_hdus(hdus: Sequence[Hdu], path: Path) -> None:
    """Gzipped if the name ends in .gz. The file appears whole or not at all, and equal HDUs give equal bytes."""
    with replacing(path) as stream:
        if path.suffix.lower() == ".gz":  # noise hardly compresses, so the fastest level loses little
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0) as packed:
                send_hdus(hdus, packed)
        else:
            send_hdus(hdus, stream)
