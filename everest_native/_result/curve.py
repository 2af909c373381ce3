"""The light curve as one of lightkurve's."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import import_extra
from .._base.types import Floats
from .._io.pixel_file import stamp_origin
from .._pixels.photometry import Photometry
from .good import good_rows
from .record import Record, full_quality

if TYPE_CHECKING:
    from lightkurve import LightCurve


def make_curve(record: Record, only_good: bool) -> "LightCurve":
    """It shares no memory with the record."""
    lightkurve = import_extra("lightkurve", "lightkurve")
    from astropy.time import Time
    from astropy.units import Unit

    star, rate = record.photometry, Unit(record.photometry.flux_unit)
    target, good, flags = star.target, good_rows(record), full_quality(record)
    meta: dict[str, object] = {
        "MISSION": target.mission.name,
        "TARGETID": target.key,
        "LABEL": target.name,
        "AUTHOR": "EVEREST",
        target.mission.season_key: target.season,
    }
    if star.stamp.crowding > 0:
        meta["CROWDING"] = float(star.stamp.crowding)
    if target.position:
        meta |= dict(zip(("RA", "DEC", "RA_OBJ", "DEC_OBJ"), 2 * target.position, strict=True))
    curve = lightkurve.LightCurve(
        time=Time(star.time, format=target.mission.time_format, scale="tdb", copy=True),
        flux=record.flux * rate,
        flux_err=star.flux_err * rate,
        meta=meta,
    )
    # Even the mission's bits must go from `quality`: those left on a good row mark thruster firings and the like.
    curve["quality"], curve["cadenceno"] = np.zeros_like(flags) if only_good else flags, star.cadn.copy()
    curve["fraw"], curve["fcor"] = star.pixels.sum(axis=1) * rate, record.fcor * rate
    curve["centroid_col"], curve["centroid_row"] = (place * Unit("pixel") for place in _centroids(star))
    curve["good"], curve["flags"] = good, flags.copy()
    return curve[good] if only_good else curve


def _centroids(star: Photometry) -> tuple[Floats, Floats]:
    """(n) The column and row of the aperture's centre of light: on the CCD if the file says where the stamp is.

    NaN where it cannot be known: for a table of pixels, and along a saturated column, which is stored as one sum.
    """
    rows, columns = np.nonzero(star.stamp.aperture)
    summed = star.stamp.saturated_columns
    single = ~np.isin(columns, summed)
    places = np.array([np.r_[columns[single], summed], np.r_[rows[single], np.full(len(summed), np.nan)]], float)
    origin = stamp_origin(star.headers)
    if places.shape[1] != star.pixels.shape[1] or (len(star.stamp.aperture) == 1 and origin is None):
        places = np.full((2, star.pixels.shape[1]), np.nan)
    total = star.pixels.sum(axis=1)
    column, row = places @ star.pixels.T / np.where(total > 0, total, np.nan)
    return (column + origin[0], row + origin[1]) if origin else (column, row)
