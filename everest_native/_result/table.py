"""The light curve as an astropy table, and as CSV or ECSV."""

import gzip
import io
from pathlib import Path
from typing import TYPE_CHECKING

from .._base.atomic import replacing
from .._base.timeline import time_label
from .._base.warnings import table_meta
from .good import good_rows
from .record import Record, full_quality
from .variability import variability
from .write import check_replaceable

if TYPE_CHECKING:
    from astropy.table import Table

_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv"}


def text_format(path: Path) -> str | None:
    """astropy's name for the format that the extension asks for; None for FITS."""
    name = path.name.lower().removesuffix(".gz")
    return next((kind for extension, kind in _FORMATS.items() if name.endswith(extension)), None)


def make_table(record: Record) -> "Table":
    """Every row. The table shares no memory with the record."""
    from astropy.table import Column, Table

    star, trend, rate = record.photometry, variability(record), record.photometry.flux_unit or None
    target = star.target
    columns = [
        ("time", star.time, "d", time_label(target.mission.time_offset, star.time[0]).replace("−", "-")),
        ("flux", record.flux, rate, "de-trended"),
        ("flux_err", star.flux_err, rate, "of flux, fcor and fraw"),
        ("flat", record.flux / trend, None, "flux over the star's own variability"),
        ("flat_err", star.flux_err / trend, None, "of flat"),
        # Not 0 and 1, which would pick the first two rows when they are read back and used as an index.
        ("good", good_rows(record), None, "the rows to use; transits and flares are among them"),
        ("fcor", record.fcor, rate, "flux less the trends shared with other stars"),
        ("fraw", star.pixels.sum(axis=1), rate, "the sum of the aperture"),
        ("cadn", star.cadn, None, "cadence number"),
        ("quality", full_quality(record), None, "the mission's flags and the fit's masks; select by good instead"),
    ]
    meta = {
        "target": target.name,
        "mission": target.mission.name,
        target.mission.season_key.lower(): target.season,
        "model": record.model,
        "cdpp": float(record.cdpp),
        "crowding": float(star.stamp.crowding),
        **table_meta(record.warnings),
    }
    return Table([Column(values, name, unit=unit, description=text) for name, values, unit, text in columns], meta=meta)


def write_table(record: Record, path: Path) -> None:
    check_replaceable(path, record.inputs)
    text = io.StringIO()
    make_table(record).write(text, format=text_format(path))
    content = text.getvalue().encode()
    with replacing(path) as stream:
        stream.write(gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content)
