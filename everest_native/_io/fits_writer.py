"""Makes HDUs of arrays and keywords, and has astropy write them."""

import gzip
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .._base.atomic import replacing

Entry = tuple[str, Any, str]  # keyword, value, comment
Column = tuple[str, Any, str | None]  # name, array, unit

_CARD = 80  # characters
_CHUNK = 1 << 20  # bytes passed on at a time


def _card(key: str, content: Any, comment: str) -> fits.Card:
    if isinstance(content, float | np.floating):
        # astropy would cut the number to 20 characters, and compute() needs every digit back.
        name = f"{key:8}" if len(key) <= 8 else f"HIERARCH {key} "
        remark = f" / {comment}" if comment else ""
        return fits.Card.fromstring(f"{name}= {repr(float(content)).upper():>20}{remark}"[:_CARD])
    fits_comment = len(str(content)) + len(comment) < 60
    return fits.Card(key if len(key) <= 8 else f"HIERARCH {key}", content, comment if fits_comment else "")


def _known(content: Any) -> bool:
    return math.isfinite(content) if isinstance(content, float | np.floating) else content is not None


def _described(hdu: Any, entries: Iterable[Entry]) -> Any:
    """The HDU, with these keywords after its own. Unknown values, None or NaN, are left out."""
    cards = [_card(*entry) for entry in entries if _known(entry[1])]
    if any(len(card.image) > _CARD for card in cards):
        cards.insert(0, _card("LONGSTRN", "OGIP 1.0", "long strings go on in CONTINUE cards"))
    for card in cards:
        hdu.header.append(card, end=True)
    return hdu


def primary_hdu(entries: Iterable[Entry]) -> fits.PrimaryHDU:
    return _described(fits.PrimaryHDU(), entries)


def image_hdu(name: str, image: NDArray[Any] | None, entries: Iterable[Entry] = ()) -> fits.ImageHDU:
    # A copy in the file's byte order, or astropy would swap the caller's array while another thread reads it.
    data = None if image is None else image.astype(image.dtype.newbyteorder(">"))
    return _described(fits.ImageHDU(data, name=name), entries)


def table_hdu(name: str, columns: Sequence[Column], entries: Iterable[Entry] = ()) -> fits.BinTableHDU:
    """Each array is (rows, ...) and keeps its type. One that repeats values may be a broadcast view.

    The rows are laid out once, in the file's byte order, so astropy makes no further copy of a short cadence table.
    """
    row = [(label, array.dtype.newbyteorder(">"), array.shape[1:]) for label, array, _ in columns]
    rows = np.empty(len(columns[0][1]), row)
    for label, array, _ in columns:
        rows[label] = array
    hdu = fits.BinTableHDU()  # given the rows, it would import astropy.table, which takes longer than the writing
    hdu.data = rows.view(fits.FITS_rec)
    hdu.name = name
    for label, _, unit in columns:
        if unit:
            hdu.columns[label].unit = unit
    return _described(hdu, entries)


class _Sink:
    """Stands between astropy and the file, and keeps a full disk's OSError from it: astropy would lose the errno."""

    def __init__(self, stream: IO[bytes] | gzip.GzipFile) -> None:
        self._stream = stream
        self._size = 0
        self.error: OSError | None = None

    def tell(self) -> int:
        return self._size

    def write(self, data: bytes | memoryview) -> None:
        content = np.frombuffer(data, np.uint8)
        self._size += len(content)
        try:
            for first in range(0, 0 if self.error else len(content), _CHUNK):  # gzip holds all that one call packs
                self._stream.write(content[first : first + _CHUNK].data)
        except OSError as error:
            self.error = error


def _write(hdus: Sequence[Any], stream: IO[bytes] | gzip.GzipFile) -> None:
    sink = _Sink(stream)
    fits.HDUList(list(hdus)).writeto(sink)
    if sink.error:
        raise sink.error


def write_hdus(hdus: Sequence[Any], path: Path) -> None:
    """Gzipped if the name ends in .gz. The file appears whole or not at all, and equal HDUs give equal bytes.

    The tables are of no use afterwards.
    """
    with replacing(path) as stream:
        if path.suffix.lower() == ".gz":  # noise hardly compresses, so the fastest level loses little
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0) as packed:
                _write(hdus, packed)
        else:
            _write(hdus, stream)
    for table in (hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)):
        for column in table.columns:
            del column.array  # or astropy copies each, twice, when the table is freed
