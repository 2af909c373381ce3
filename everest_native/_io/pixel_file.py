"""Reads a target pixel file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from .._base.errors import InputError
from .._base.limits import MOST_STAMP_PIXELS, check_aperture_pixels, check_cadences, check_limit
from .._base.timeline import extend
from .._base.types import Bools, Floats, Ints
from .fits_reader import Columns, Reader, without_nulls
from .header import AnyHeader, Header, as_astropy, number, value
from .names import catalogue_number, proper_name

_POSITIONS = ("POS_CORR1", "POS_CORR2")
_IDENTITY = ("TELESCOP", "KEPLERID", "TICID", "OBJECT", "RA_OBJ", "DEC_OBJ")  # in the table's header as well


@dataclass
class Headers:
    """The mission's headers, whose keywords a result carries on."""

    primary: AnyHeader
    table: AnyHeader
    aperture: AnyHeader


@dataclass
class PixelFile:
    """The file's contents, in its own row order."""

    headers: Headers
    time: Floats  # (n)
    time_offset: float | None  # the BJD at which the header says that `time` is 0
    cadn: Ints | None  # (n)
    quality: Ints  # (n)
    flux: Floats  # (n, rows, columns) e-/s
    flux_err: Floats | None  # the same shape
    pipeline_aperture: Bools  # (rows, columns)
    background_subtracted: bool | None  # None if the header does not say
    has_quality: bool  # if not, `quality` is all zero
    quality_unknown: Bools  # (n) QUALITY is undefined here, and `quality` zero
    positions: Floats | None  # (n, 2) POS_CORR1 and POS_CORR2, pixels
    time_correction: Floats | None  # (n) TIMECORR: the days by which `time` is ahead of the spacecraft's clock
    from_full_frames: bool  # whether TESScut or astrocut made it


def read_pixel_file(reader: Reader, primary: Header, whole_stamp: bool) -> PixelFile:
    """`reader` stands at the table of pixels. `whole_stamp` says that all of them will be the aperture."""
    table, shapes = reader.header, reader.column_shapes()
    _refuse_tica(primary)
    columns = reader.table(_wanted(reader.shape[0], shapes, whole_stamp))
    aperture_header = reader.next_header()
    mask = None if aperture_header is None else reader.image()
    reader.finish()
    return _pixel_file(Headers(primary, table, aperture_header or Header()), columns, mask, "FFI_FILE" in shapes)


def from_hdus(hdus: Any, whole_stamp: bool, asked: object = None) -> PixelFile:
    """A file that lightkurve holds in memory. Writing it out first would garble lightkurve's own cutouts.

    `asked` is lightkurve's `targetid`: what the user asked the archive for.
    """
    _refuse_tica(hdus[0].header)
    table = hdus[1].data
    arrays = {name.upper(): table[name] for name in table.names}
    wanted = _wanted(len(table), {name: array.shape[1:] for name, array in arrays.items()}, whole_stamp)
    columns = {name: np.array(arrays[name], arrays[name].dtype.newbyteorder("=")) for name in wanted}
    for name, column in columns.items():  # astropy has scaled them, but leaves TNULL to its caller
        described = table.columns[name]
        scale, zero = described.bscale or 1, described.bzero or 0
        if described.null is not None and str(described.format)[-1] in "BIJK":
            stored = column if (scale, zero) == (1, 0) else np.rint((column - float(zero)) / scale).astype(np.int64)
            columns[name] = without_nulls(column, stored, described.null)
    aperture = hdus[2] if len(hdus) > 2 and hdus[2].is_image else fits.ImageHDU()
    mask = aperture.data
    if mask is not None:
        mask = without_nulls(mask, mask, value(aperture.header, "BLANK"))
    primary = hdus[0].header.copy()
    numbered = any(catalogue_number(value(primary, key), "TIC") for key in ("TICID", "KEPLERID"))
    if not numbered and (called := catalogue_number(asked, "TIC") or proper_name(asked)):
        primary["OBJECT"] = str(called)
    headers = Headers(primary, hdus[1].header.copy(), aperture.header.copy())
    return _pixel_file(headers, columns, mask, "FFI_FILE" in arrays)


def _refuse_tica(primary: AnyHeader) -> None:
    if str(value(primary, "FFI_TYPE")).strip().upper() == "TICA":
        raise InputError(
            "this is a cutout of TICA's frames (FFI_TYPE), whose flux is in electrons a frame and whose times are not "
            "barycentric. Use a cutout of the mission's own frames, which TESScut calls SPOC"
        )


def _wanted(rows: int, shapes: dict[str, tuple[int, ...]], whole_stamp: bool) -> list[str]:
    """The columns to read, if the table is within the limits."""
    check_cadences(rows)
    size = math.prod(shapes.get("FLUX", (0,)))
    check_limit("pixels in the stamp", size, MOST_STAMP_PIXELS, "Cut out a smaller stamp")
    if whole_stamp:
        check_aperture_pixels(size)
    sizes = dict.fromkeys(("TIME", "TIMECORR", "CADENCENO", "QUALITY", *_POSITIONS), 1) | {
        "FLUX": size,
        "FLUX_ERR": size,
    }
    wanted = [name for name, count in sizes.items() if math.prod(shapes.get(name, (0,))) == count]
    if "TIME" not in wanted or size == 0:
        raise InputError("the table has no TIME column or no pixels. Give the archive's target pixel file")
    return wanted


def _pixel_file(headers: Headers, columns: Columns, mask: Any, lists_frames: bool) -> PixelFile:
    primary, table = headers.primary, headers.table
    for key in _IDENTITY:  # astropy's Table.write keeps only the table's header
        if key not in primary and value(table, key) is not None:
            primary = headers.primary = as_astropy(primary)
            primary.append(as_astropy(table).cards[key])

    shape = columns["FLUX"].shape[1:]
    if len(shape) != 2:  # the TDIM keyword was lost
        if mask is None or mask.ndim != 2 or mask.size != math.prod(shape):
            raise InputError("the stamp's shape is unknown: FLUX has no TDIM. Give the archive's file")
        shape = mask.shape
    elif mask is not None and mask.shape == shape[::-1]:  # lightkurve's cutouts write TDIM backwards
        shape = mask.shape
    if mask is None or mask.shape != shape:
        mask = np.zeros(shape, int)

    def cube(name: str) -> Floats:
        data = columns[name].reshape(-1, *shape)
        return data if data.dtype.kind == "f" else data.astype(float)

    positions = [columns[name].ravel() for name in _POSITIONS if name in columns]
    offset = number(table, "BJDREFI")
    time = columns["TIME"].ravel()
    quality = columns.get("QUALITY", np.zeros(len(time))).ravel()
    # Some writers name 0 as every column's null, which in this one still means that nothing is wrong.
    unknown = np.isnan(quality) & (value(table, f"TNULL{column_number(table, 'QUALITY')}") != 0)
    return PixelFile(
        headers=headers,
        time=time,
        time_offset=None if offset is None else offset + (number(table, "BJDREFF") or 0),
        cadn=_cadence_numbers(columns["CADENCENO"].ravel(), time) if "CADENCENO" in columns else None,
        quality=_integers(quality),
        flux=cube("FLUX"),
        flux_err=cube("FLUX_ERR") if "FLUX_ERR" in columns else None,
        pipeline_aperture=_integers(mask) & 2 > 0,
        background_subtracted=_logical(value(table, "BACKAPP")),
        positions=np.column_stack(positions).astype(float) if len(positions) == 2 else None,
        has_quality="QUALITY" in columns,
        quality_unknown=unknown,
        time_correction=columns["TIMECORR"].ravel().astype(float) if "TIMECORR" in columns else None,
        from_full_frames=lists_frames or "astrocut" in str(value(primary, "CREATOR")).lower(),
    )


def _integers(data: Floats | Ints) -> Ints:
    """0 for NaN. Floats are rounded, since fpack stores them only approximately."""
    known = np.where(np.abs(data) < 2.0**62, data, 0)
    return (np.rint(known) if known.dtype.kind == "f" else known).astype(np.int64)


def _cadence_numbers(cadn: Floats | Ints, time: Floats) -> Ints:
    """Undefined ones follow from their times."""
    dated = np.isfinite(time) & (time != 0)
    known, wanted = dated & np.isfinite(cadn), dated & np.isnan(cadn)
    if wanted.any() and known.sum() > 1:
        cadn = cadn.copy()
        cadn[wanted] = extend(time[wanted], time[known], cadn[known])
    return _integers(cadn)


def column_number(table: AnyHeader, name: str) -> int:
    """Counted from 1, as in the keywords; 0 if there is no such column."""
    fields = range(1, int(number(table, "TFIELDS") or 0) + 1)
    return next((i for i in fields if str(value(table, f"TTYPE{i}")).strip().upper() == name), 0)


def _logical(content: object) -> bool | None:
    """TESScut writes a logical keyword as a number, and other tools as text such as 'Unknown'."""
    if isinstance(content, int | float):
        return bool(content)
    return {"T": True, "TRUE": True, "F": False, "FALSE": False}.get(str(content).strip().upper())


def stamp_origin(headers: Headers) -> tuple[float, float] | None:
    """The CCD's column and row of the stamp's first pixel.

    The table's keywords come first: TESScut writes no others, and lightkurve's cutout() leaves the others stale.
    """
    n = column_number(headers.table, "FLUX")
    for header, key in ((headers.table, f"{{}}CRV{n}P"), (headers.aperture, "CRVAL{}P")):
        column, row = (number(header, key.format(axis)) for axis in (1, 2))
        if column is not None and row is not None:
            return column, row
    return None
