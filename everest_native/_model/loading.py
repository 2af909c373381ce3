"""Opens whatever the user gave as a star, and tells the kinds of file apart."""

import os
import re
from collections.abc import Container
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._base.convert import as_path
from .._base.errors import InputError, naming
from .._base.types import BitmaskLike, Bools, Floats
from .._base.warnings import collecting_warnings
from .._io.fits_reader import open_fits, peek
from .._io.header import Header, value
from .._io.host import Host
from .._io.pixel_file import PixelFile, from_hdus, read_pixel_file
from .._pixels.aperture import AUTOMATIC, ApertureChoice
from .._pixels.crowding import with_target_image
from .._pixels.extract import extract
from .._pixels.foreign.patch import Patch
from .._pixels.magnitude_bound import with_host
from .._pixels.photometry import Photometry, check_usable, flag_bad
from .._pixels.steps import steps_for
from .._result.read import FORMAT_KEY, read_record
from .._result.record import Record, check_has_pixels

RESULT, PIXELS, CURVE = "result", "pixels", "light curve"


class Loaded(NamedTuple):
    """A star on its way to the fit. Only `star` lasts into the result; the last three are as in `Extracted`."""

    star: Photometry
    stored: Record | None = None  # the earlier result that it was read from
    patch: Patch | None = None
    positions: Floats | None = None
    companions: tuple[Floats, ...] = ()


def read(source: Path | IO[bytes], whole_stamp: bool = False, as_neighbor: bool = False) -> PixelFile | Record:
    """A target pixel file, or an EVEREST light curve file. `whole_stamp`: every pixel will be summed."""
    with open_fits(source) as reader:
        primary = reader.header
        if reader.next_header() is None:
            raise InputError(
                "the file ends after its first header: it is cut short, or a plain image. "
                "Download the target pixel file again"
            )
        columns = reader.column_shapes()
        if "ARCLENGTH" in columns and "FRAW" in columns:
            raise InputError(
                "this is a K2SFF light curve, which holds no pixels. "
                "Give the star's target pixel file; this one can serve as its aperture"
            )
        if _holds_result(primary, columns):
            return read_record(reader, primary, as_neighbor)
        if columns.get("FLUX"):
            return read_pixel_file(reader, primary, whole_stamp)
        if "RAW_FLUX" in columns and str(value(primary, "VERSION")).startswith("1"):
            raise InputError(
                "this is an EVEREST 1.0 file, which holds no pixels. "
                "Give the star's target pixel file, or its EVEREST 2.0 file"
            )
        raise InputError(
            "this is a light curve or another table without pixels, and PLD needs the pixels. "
            "Give the star's target pixel file, whose name ends in -targ.fits.gz or _tp.fits. To use the light "
            "curve as it is, open it with from_light_curve"
        )


def _holds_result(primary: Header, columns: Container[str]) -> bool:
    """Other pipelines have a column FRAW too."""
    return FORMAT_KEY in primary or ("FRAW" in columns and ("CADN" in columns or "FRAW_ERR" in columns))


def kind_of(path: Path) -> str:
    """RESULT, PIXELS or CURVE, by the headers alone. Whatever is not FITS can only be a light curve's table."""
    if peek(path) is None and path.is_file() and not re.search(r"\.(fits?|fts|gz|fz)$", path.name, re.IGNORECASE):
        return CURVE
    with naming(path), open_fits(path) as reader:
        primary = reader.header
        if reader.next_header() is None:
            return PIXELS  # whose reader says what is wrong
        columns = reader.column_shapes()
    return RESULT if _holds_result(primary, columns) else PIXELS if columns.get("FLUX") else CURVE


def open_record(path: Path) -> Record:
    """The result that an EVEREST file stores."""
    with naming(path):
        record = read(path)
        if not isinstance(record, Record):
            raise InputError("this is a target pixel file, not yet de-trended. De-trend it first")
    record.photometry.path = path
    record.inputs = [path.resolve()]
    return record


@cache
def _keep_freed_memory() -> None:
    """glibc returns free memory to the system beyond twice the largest block that it has seen freed (see mallopt).

    Each file's arrays would thus be paged in anew, for a tenth of a fit's time. The core raises that mark too, later.
    """
    np.empty(30 << 20, np.uint8)


def load(
    source: Any,
    aperture: ApertureChoice = AUTOMATIC,
    quality_bitmask: BitmaskLike = None,
    as_neighbor: bool = False,
    host: Host | None = None,
) -> Loaded:
    """A star ready for the fit, and the earlier result if `source` is an EVEREST file."""
    _keep_freed_memory()
    on_disk = isinstance(source, str | os.PathLike)
    if on_disk:
        path: Path | None = as_path(source)
    elif hasattr(source, "hdu") and hasattr(source, "pipeline_mask"):  # lightkurve's, perhaps edited in memory
        path = _origin(source)
    else:
        raise InputError(
            f"source is a {type(source).__name__}, but must be the path of a target pixel file or an EVEREST file, "
            "a lightkurve target pixel file, or an EPIC number"
        )
    with naming(path or "the lightkurve target pixel file"), collecting_warnings() as warnings:
        whole_stamp = aperture.kind == "all"
        if on_disk:
            contents = read(as_path(source), whole_stamp, as_neighbor)
        else:
            contents = from_hdus(source.hdu, whole_stamp, getattr(source, "targetid", None))
        if isinstance(contents, PixelFile):
            try:
                star, patch, positions, companions = extract(contents, aperture, quality_bitmask, as_neighbor, host)
            except MemoryError:
                raise InputError("the pixels do not fit in memory. Cut out a smaller stamp or a shorter time") from None
            shown = None if on_disk else _shown_rows(source, contents)
            return Loaded(replace(star, path=path, warnings=warnings, shown=shown), None, patch, positions, companions)
        check_has_pixels(contents)
        if aperture.kind != "auto":
            raise InputError(
                "an EVEREST file holds only the pixels of its own aperture. "
                "To choose another, give the target pixel file"
            )
        star = with_host(_reflag(contents.photometry, quality_bitmask), host)
        star = star if as_neighbor else with_target_image(star)
        positions = contents.guard.positions if contents.guard else None
        return Loaded(replace(star, path=path, warnings=[*star.warnings, *warnings]), contents, positions=positions)


def _origin(tpf: Any) -> Path | None:
    """The file that lightkurve read. A slice has no path of its own, but keeps that file's first HDU."""
    origin = getattr(tpf, "path", None)
    if not isinstance(origin, str | os.PathLike):
        origin = getattr((tpf.hdu[0].fileinfo() or {}).get("file"), "name", None)
    return Path(origin) if isinstance(origin, str | os.PathLike) and os.path.isfile(origin) else None


def _shown_rows(tpf: Any, file: PixelFile) -> Bools | None:
    """(n) The rows of `tpf.time`. None if they are not in order of time, as the result's are."""
    shown = np.array(getattr(tpf, "quality_mask", ()), bool)
    in_order = np.all(np.diff(file.time[file.time > 0]) >= 0)
    return shown if in_order and shown.shape == file.time.shape else None


def _reflag(star: Photometry, quality_bitmask: BitmaskLike) -> Photometry:
    """Flags for a new fit. The original's bit 23 also covers 10-sigma points, deep eclipses among them."""
    if FORMAT_KEY in star.headers.primary and quality_bitmask is None:
        return star
    bad = flag_bad(star.quality, star.time, star.target, quality_bitmask) & ~star.missing
    bad |= ~star.missing & ~(star.flux_err > 0)
    bad |= steps_for(star.target.mission).lasting_bad_rows(star)
    check_usable(~(bad | star.missing))
    return replace(star, bad=bad)
