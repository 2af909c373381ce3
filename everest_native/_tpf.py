"""Reads a target pixel file."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from ._errors import InputError
from ._fits import Reader, number, value
from ._limits import MOST_STAMP_PIXELS, check_cadences, check_limit
from ._types import Bools, Floats, Ints


@dataclass
class Headers:
    """The mission's headers, whose keywords a result carries on."""

    primary: fits.Header
    table: fits.Header
    aperture: fits.Header


@dataclass
class PixelFile:
    """The file's contents, in its own row order."""

    headers: Headers
    time: Floats  # (n)
    cadn: Ints | None  # (n)
    quality: Ints  # (n)
    flux: Floats  # (n, rows, columns) e-/s
    flux_err: Floats | None  # the same shape
    pipeline_aperture: Bools  # (rows, columns)
    sky_subtracted: bool | None  # None if the header does not say


def read_pixel_file(reader: Reader, primary: fits.Header) -> PixelFile:
    """`reader` stands at the table of pixels."""
    table, shapes = reader.header, reader.column_shapes()
    check_cadences(reader.shape[0])
    size = math.prod(shapes["FLUX"])
    check_limit("pixels in the stamp", size, MOST_STAMP_PIXELS, "Cut out a smaller stamp")
    if shapes.get("TIME") != () or size == 0:
        raise InputError("the table has no TIME column or no pixels. Give the archive's target pixel file")
    wanted = {"TIME": (), "CADENCENO": (), "QUALITY": (), "FLUX": shapes["FLUX"]}
    if math.prod(shapes.get("FLUX_ERR", (0,))) == size:
        wanted["FLUX_ERR"] = shapes["FLUX_ERR"]
    columns = reader.table([name for name, shape in wanted.items() if shapes.get(name) == shape])

    aperture_header = reader.next_header()
    mask = None if aperture_header is None else reader.image()
    reader.finish()
    shape = shapes["FLUX"]
    if len(shape) != 2:  # the TDIM keyword was lost
        if mask is None or mask.ndim != 2 or mask.size != size:
            raise InputError("the stamp's shape is unknown: FLUX has no TDIM. Give the archive's file")
        shape = mask.shape
    if mask is None or mask.shape != shape:
        mask = np.zeros(shape, int)

    def cube(name: str) -> Floats:
        data = columns[name].reshape(-1, *shape)
        return data if data.dtype.kind == "f" else data.astype(float)

    def integers(data: Floats | Ints) -> Ints:
        return np.where(np.abs(data) < 2.0**62, data, 0).astype(np.int64)

    subtracted = value(table, "BACKAPP")
    if isinstance(subtracted, str):
        subtracted = subtracted.strip().upper().startswith(("T", "1"))
    return PixelFile(
        headers=Headers(primary, table, aperture_header or fits.Header()),
        time=columns["TIME"],
        cadn=integers(columns["CADENCENO"]) if "CADENCENO" in columns else None,
        quality=integers(columns.get("QUALITY", np.zeros(len(columns["TIME"])))),
        flux=cube("FLUX"),
        flux_err=cube("FLUX_ERR") if "FLUX_ERR" in columns else None,
        pipeline_aperture=integers(mask) & 2 > 0,
        sky_subtracted=None if subtracted is None else bool(subtracted),
    )


def catalogue_position(headers: Headers, shape: tuple[int, ...]) -> tuple[float, float] | None:
    """The target's (row, column) by the WCS, or None if that is unknown or off the stamp."""
    wcs = headers.aperture
    sky = [number(headers.primary, key) for key in ("RA_OBJ", "DEC_OBJ")]
    reference = [number(wcs, key) for key in ("CRVAL1", "CRVAL2")]
    column, row = number(wcs, "CRPIX1"), number(wcs, "CRPIX2")
    if column is None or row is None or None in sky + reference:
        return None
    # The missions put the reference point on the target, which spares a slow import.
    if np.allclose(np.array(sky), np.array(reference), rtol=0, atol=1e-5):
        column, row = column - 1, row - 1
    else:
        from astropy.wcs import WCS

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about keywords that astropy modernises
                column, row = WCS(wcs, naxis=2).wcs_world2pix([sky], 0)[0]
        except (ValueError, MemoryError):  # what wcslib raises for keywords that make no sense
            return None
    inside = -1 < row < shape[0] and -1 < column < shape[1]
    return (float(row), float(column)) if inside else None
