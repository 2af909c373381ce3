"""Takes the columns and headers from a file, a table or arrays."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .._base.convert import as_days, as_floats, as_path
from .._base.errors import InputError
from .._base.limits import check_cadences
from .._base.types import Floats
from .._io.fits_reader import open_fits, peek
from .._io.header import Header, value
from .._io.table_formats import declared_tables
from .._io.table_text import read_text
from .columns import Sheet, completeness
from .text import text_sheet

_PIXELS = "this is a target pixel file. De-trend it with detrend, or give a light curve"


def is_arrays(source: Any) -> bool:
    """(time, flux) or (time, flux, flux_err), and no list of seasons."""
    if isinstance(source, np.ndarray):
        return source.dtype.kind in "iuf"
    if not isinstance(source, list | tuple) or len(source) not in (2, 3):
        return False
    time = source[0]
    if isinstance(time, list | tuple):
        return len(time) > 3
    return getattr(time, "ndim", 0) == 1 and not is_table(time)


def is_table(source: Any) -> bool:
    """astropy's, and so lightkurve's curves; pandas's; a dict of columns; or a structured array."""
    named = getattr(getattr(source, "dtype", None), "names", None)
    return isinstance(source, Mapping) or hasattr(source, "columns") or bool(named)


def as_sheet(source: Any) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return _of_file(as_path(source))
    if hasattr(source, "pipeline_mask"):
        raise InputError(_PIXELS)
    if is_table(source):
        return _of_table(source)
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = list(source.T if source.shape[1] < len(source) else source)
    if isinstance(source, list | tuple) and is_arrays(source):
        given = zip(("time", "flux", "flux_err"), source, strict=False)
        return _of_table({name: column for name, column in given if column is not None})
    raise InputError(
        f"source is a {type(source).__name__}, but must be one light curve: a file, a lightkurve curve, a table, or "
        "(time, flux, flux_err). Several seasons go as a list to search or stitch"
    )


def _of_file(path: Path) -> Sheet:
    if peek(path) is None:
        text = read_text(path)
        tables = declared_tables(text)
        if tables is not None and not tables:
            raise InputError("it holds no table")
        return text_sheet(text) if tables is None else _of_table(max(tables, key=lambda t: completeness(t.colnames)))
    with open_fits(path) as reader:
        primary = reader.header
        while not (shapes := reader.column_shapes()):
            if reader.next_header() is None:
                raise InputError("this FITS file holds no table. It is cut short, or a plain image")
        if np.prod(shapes.get("FLUX", ())) > 1 or len(shapes.get("FLUX", ())) > 1:
            raise InputError(_PIXELS)
        header = reader.header
        check_cadences(reader.shape[0])
        described = {
            str(value(header, key)).upper(): [str(value(header, kind + key[5:]) or "") for kind in ("TFORM", "TUNIT")]
            for key in header
            if key.startswith("TTYPE")
        }
        names = [name for name in shapes if re.fullmatch(r"1?[BIJKED]", described[name][0].strip())]
        columns = reader.table(names)
        reader.finish()
    units = [described[name][1] for name in names]
    return Sheet(names, units, lambda place: columns[names[place]].ravel().astype(float), primary, header)


def _of_table(table: Any) -> Sheet:
    if hasattr(table, "reset_index") and table.index.name:  # lightkurve's to_pandas makes the time the index
        table = table.reset_index()
    keys = list(getattr(getattr(table, "dtype", None), "names", None) or table.keys())
    names, columns = [*map(str, keys)], [table[key] for key in keys]

    def values(place: int) -> Floats:
        column = columns[place]
        found = _days(names[place], column) if hasattr(column, "jd") else as_floats(names[place], column)
        rows = max((len(each) for each in columns if getattr(each, "ndim", isinstance(each, list))), default=0)
        if found.shape not in ((), (rows,)):
            raise InputError(f"{names[place]} has shape {found.shape}, but must have one value for each of {rows} rows")
        return np.broadcast_to(found, rows).copy()

    header = _as_header(getattr(table, "meta", None) or {})
    return Sheet(names, [*map(_unit, columns)], values, header, header)


def _days(name: str, time: Any) -> Floats:
    """A mission's own format keeps every digit."""
    return as_floats(name, time.tdb.value) if time.format in ("btjd", "bkjd") else as_days(name, time)


def _unit(column: Any) -> str:
    if not hasattr(column, "jd"):
        return str(getattr(column, "unit", None) or "")
    if hasattr(column, "to") or column.format in ("btjd", "bkjd"):  # the first is a TimeDelta
        return "d" if hasattr(column, "to") else str(column.format)
    return "bjd" if column.scale == "tdb" else "utc"


def _as_header(meta: Mapping[Any, Any]) -> Header:
    """The plain values of a table's `meta`."""
    given = {str(key).upper(): each.item() if isinstance(each, np.generic) else each for key, each in meta.items()}
    others = {"OBJECT": ("LABEL", "TARGET"), "RA_OBJ": ("RA",), "DEC_OBJ": ("DEC",), "FLUXCOL": ("FLUX_ORIGIN",)}
    for key, names in others.items():
        given[key] = next((given[name] for name in (key, *names) if given.get(name) not in (None, "")), None)
    header = fits.Header()
    for key, each in given.items():
        if re.fullmatch(r"[A-Z][A-Z0-9_]{0,7}", key) and key not in ("COMMENT", "HISTORY", "CONTINUE", "END"):
            if isinstance(each, str):
                header[key] = re.sub(r"[^ -~]", "?", each)[:68]
            elif isinstance(each, bool | int | float) and abs(each) < 1e19:
                header[key] = each
    return Header(header.tostring(endcard=False, padding=False))
