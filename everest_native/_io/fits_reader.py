"""Reads FITS files in one pass, keeping only the columns that are asked for.

A pixel file is mostly columns that the fit never uses, and usually gzipped. Streaming it unzips it
once, holds a third of it, and checks the declared sizes before any data are touched.
"""

import gzip
import math
import re
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError
from .._base.limits import MOST_BYTES, check_limit
from .fpack import check_not_packed_table, is_packed_image, unpack_image
from .header import Header, number, value, whole

try:  # twice as fast as zlib; where it has no build, the standard library serves
    from isal import isal_zlib
    from isal.igzip import IGzipFile as Unzipped

    InflateError = cast(type[Exception], isal_zlib.error)  # its stub calls it an instance
except ImportError:
    Unzipped, InflateError = gzip.GzipFile, zlib.error  # type: ignore[assignment,misc]

Columns = dict[str, NDArray[Any]]
# By name: the column's number, its offset in a row, its type and the shape of a cell.
_Layout = dict[str, tuple[int, int, np.dtype[Any], tuple[int, ...]]]

_BLOCK = 2880
_MOST_HEADER_BLOCKS = 1000
_CHUNK = 1 << 20  # bytes unpacked at a time
_GZIP = b"\x1f\x8b"
_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
_COLUMN_TYPES = {"L": "S1", "A": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_COLUMN_TYPES |= {"C": ">c8", "M": ">c16", "P": "V8", "Q": "V16", "X": "V1"}
_IMAGE_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_CUT_SHORT = "the file is cut short, as an interrupted download would be. Download it again"


class Reader:
    """Walks through the HDUs. Call `next_header`, then at most one of `table` and `image`."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._unread = 0  # bytes of the present HDU's data, with its padding
        self._padding = 0
        self._total = 0
        self._columns: _Layout | None = None
        self._blocks: list[bytes] = []  # of the present header
        self.header = Header()
        self.shape: tuple[int, ...] = ()  # of an image; for a table, its rows and the bytes in each

    def next_header(self) -> Header | None:
        """The next HDU's header, or None at the end of the file."""
        self._skip()
        self._columns = None
        blocks = self._blocks = [self._stream.read(_BLOCK)]
        if not self._total:
            _check_signature(blocks[0])
        elif not blocks[0].startswith(b"XTENSION"[: len(blocks[0]) or 8]):
            return None
        self.header = _rest_of_header(self._stream, blocks)
        self.shape = tuple(self._size(f"NAXIS{axis}") for axis in range(self._size("NAXIS"), 0, -1))
        size = abs(self._size("BITPIX", -64)) // 8 * math.prod(self.shape or (0,))
        size += self._size("PCOUNT") if "PCOUNT" in self.header else 0
        self._padding = -size % _BLOCK
        self._unread = size + self._padding
        self._total += self._unread + _BLOCK * len(blocks)
        check_limit("bytes, unpacked,", self._total, MOST_BYTES, "Cut out a smaller stamp or a shorter time")
        return self.header

    def column_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one cell, by upper-case column name. Empty if this HDU is no table."""
        return {name: shape for name, (_, _, _, shape) in self._layout().items()}

    def table(self, wanted: Collection[str], most_rows: int | None = None) -> Columns:
        """Those of the wanted columns that exist, in native byte order. Undefined values are NaN."""
        layout = {name: entry for name, entry in self._layout().items() if name in wanted}
        if not layout:
            return {}
        rows, width = self.shape
        rows = rows if most_rows is None else min(rows, most_rows)
        for name, (_, _, kind, _) in layout.items():
            if kind.kind not in "iuf":
                raise InputError(f"the column {name} does not hold numbers")
        columns = {n: np.empty((rows, *s), k.newbyteorder("=")) for n, (_, _, k, s) in layout.items()}
        step = max(1, _CHUNK // max(width, 1))
        for first in range(0, rows, step):
            count = min(step, rows - first)
            chunk = np.frombuffer(self._read(count * width), np.uint8).reshape(count, width)
            for name, (_, offset, kind, shape) in layout.items():
                cells = chunk[:, offset : offset + kind.itemsize * math.prod(shape)]
                columns[name][first : first + count] = cells.view(kind).reshape(count, *shape)
        return {n: self._physical(columns[n], f"TSCAL{i}", f"TZERO{i}", f"TNULL{i}") for n, (i, *_) in layout.items()}

    def image(self) -> NDArray[Any] | None:
        """The image, or None if this HDU holds none. Undefined values are NaN."""
        if is_packed_image(self.header):
            return self._unpacked_image()
        kind = _IMAGE_TYPES.get(self._size("BITPIX", -64))
        if kind is None or not self.shape or value(self.header, "XTENSION") not in (None, "IMAGE"):
            return None
        dtype = np.dtype(kind)
        data = np.frombuffer(self._read(dtype.itemsize * math.prod(self.shape)), dtype)
        return self._physical(data.astype(dtype.newbyteorder("=")).reshape(self.shape), "BSCALE", "BZERO", "BLANK")

    def finish(self) -> None:
        """Read to the end, which is where gzip checks its sum."""
        while self.next_header() is not None:
            pass
        self._stream.read(_CHUNK)

    def _unpacked_image(self) -> NDArray[Any]:
        pixels = math.prod(self._size(f"ZNAXIS{axis + 1}") for axis in range(self._size("ZNAXIS")))
        self._total += 8 * pixels
        check_limit("bytes, unpacked,", self._total, MOST_BYTES, "Cut out a smaller stamp or a shorter time")
        return unpack_image(b"".join([*self._blocks, self._read(self._unread - self._padding), bytes(self._padding)]))

    def _layout(self) -> _Layout:
        if self._columns is None:
            self._columns = self._parse_layout()
        return self._columns

    def _parse_layout(self) -> _Layout:
        if value(self.header, "XTENSION") != "BINTABLE":
            return {}
        check_not_packed_table(self.header)
        layout, offset = {}, 0
        for i in range(1, self._size("TFIELDS") + 1):
            form = re.match(r"\s*(\d*)([LABIJKEDCMPQX])", str(value(self.header, f"TFORM{i}")).upper())
            if form is None:
                raise InputError(f"TFORM{i} is unreadable, so the file is damaged. Download it again")
            count, kind = int(form[1] or 1), np.dtype(_COLUMN_TYPES[form[2]])
            shape = tuple(int(n) for n in re.findall(r"\d+", str(value(self.header, f"TDIM{i}"))))[::-1]
            if not shape or math.prod(shape) != count:
                shape = () if count == 1 else (count,)
            layout[str(value(self.header, f"TTYPE{i}")).strip().upper()] = (i, offset, kind, shape)
            offset += -(-count // 8) if form[2] == "X" else count * kind.itemsize
        if len(self.shape) != 2 or offset != self.shape[1] or whole(self.header, "BITPIX") != 8:
            raise InputError("a table's columns do not add up, so the file is damaged. Download it again")
        return layout

    def _physical(self, stored: NDArray[Any], scale_key: str, zero_key: str, null_key: str) -> NDArray[Any]:
        scale, zero = number(self.header, scale_key) or 1.0, number(self.header, zero_key) or 0.0
        data = stored if (scale, zero) == (1, 0) else stored.astype(float) * scale + zero
        return without_nulls(data, stored, value(self.header, null_key))

    def _size(self, key: str, least: int = 0) -> int:
        size = whole(self.header, key)
        if size is None or size < least:
            raise InputError(f"the keyword {key} is missing or wrong, so the file is damaged. Download it again")
        return size

    def _read(self, size: int) -> bytes:
        data = self._stream.read(size)
        if len(data) < size:
            raise InputError(_CUT_SHORT)
        self._unread -= size
        return data

    def _skip(self) -> None:
        while self._unread > self._padding:
            self._read(min(self._unread - self._padding, _CHUNK))
        # Some writers leave out the last padding altogether.
        if 0 < len(self._stream.read(self._unread)) < self._unread:
            raise InputError(_CUT_SHORT)
        self._unread = 0


def without_nulls(data: NDArray[Any], stored: NDArray[Any], null: object) -> NDArray[Any]:
    """`data`, with NaN where the whole numbers that are `stored` for it equal `null`, a TNULL or BLANK."""
    if stored.dtype.kind not in "iu" or not isinstance(null, int):
        return data
    undefined = stored == null
    return np.where(undefined, np.nan, data) if undefined.any() else data


def _rest_of_header(stream: IO[bytes], blocks: list[bytes]) -> Header:
    """Reads on from the first block, adding to `blocks`."""
    while len(blocks[-1]) == _BLOCK:
        if end := _END.match(blocks[-1]):
            cards = b"".join(blocks)[: end.end() - 80 - _BLOCK]
            return Header(cards.decode("ascii", "replace").replace("\ufffd", "?"))
        if len(blocks) > _MOST_HEADER_BLOCKS:
            raise InputError("a header never ends, so the file is damaged. Download it again")
        blocks.append(stream.read(_BLOCK))
    raise InputError(_CUT_SHORT)


def _check_signature(start: bytes) -> None:
    if not start:
        raise InputError("the file is empty. Download it again")
    if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        raise InputError("this is not a FITS file but an HTML page, likely a server's error. Download it again")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("this is not a FITS file but a Git LFS pointer. Run 'git lfs pull'")
    if not start.startswith(b"SIMPLE  ="[: len(start)]):
        raise InputError("this is not a FITS file. Give a target pixel file, plain or gzipped")


@contextmanager
def _unpacked(source: Path | IO[bytes]) -> Iterator[IO[bytes]]:
    if isinstance(source, Path) and not source.is_file() and source.exists():
        raise InputError("this is a folder or a device, not a file. Give one FITS file; campaign takes a folder")
    with source.open("rb") if isinstance(source, Path) else source as raw:
        zipped = raw.read(2) == _GZIP  # whatever the name says
        raw.seek(0)
        yield Unzipped(fileobj=raw) if zipped else raw  # type: ignore[misc]


@contextmanager
def open_fits(source: Path | IO[bytes]) -> Iterator[Reader]:
    """A reader at the primary header. Whatever goes wrong with the file becomes an InputError."""
    try:
        with _unpacked(source) as stream:
            reader = Reader(stream)
            reader.next_header()
            yield reader
    except FileNotFoundError:
        raise InputError("no such file. Check the path") from None
    except EOFError:
        raise InputError(_CUT_SHORT) from None
    except (InflateError, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data are damaged ({error}). Download the file again") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError("the file's data do not fit in memory. Cut out a smaller stamp") from None


def peek(path: Path) -> Header | None:
    """The primary header: empty if it is damaged, and None if the file is not FITS or cannot be read."""
    found = None
    with suppress(OSError, EOFError, InflateError, InputError), _unpacked(path) as stream:
        first = stream.read(_BLOCK)
        if first.startswith(b"SIMPLE  ="):
            found = Header()
            found = _rest_of_header(stream, [first])
    return found
