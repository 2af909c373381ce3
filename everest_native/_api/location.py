"""Where a signal comes from."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.types import Floats
from .._planets.ephemeris import NEVER_AGAIN, check_ephemeris, place
from .._result.record import Record, check_has_pixels
from .._search.locating import source_of, transit_of, wave_of
from .._search.options import parse_period


@dataclass(frozen=True)
class Location:
    """The point source that best fits a signal's difference image. What is unknown is NaN.

    Attributes
    ----------
    row, column
        On the stamp, counted from 0 at the middle of its first pixel, as `star.aperture` is indexed.
    ra, dec
        Degrees, at the time of the data. They need the pixel file's WCS.
    offset, offset_err
        Pixels from the target, and the error in that direction. The search calls a signal off target from a ratio
        of 3.5 on.
    image
        (rows, columns) The difference image: the light that each pixel loses, over what the aperture loses, or over the
        largest if that is more. NaN beyond the pixels that are kept.
    """

    row: float
    column: float
    ra: float
    dec: float
    offset: float
    offset_err: float
    image: Floats = field(repr=False, compare=False)


def locate(record: Record, t0: Any, period: Any, duration: Any, threads: int) -> Location:
    check_has_pixels(record)
    star = record.photometry
    if t0 is None and duration is None and period is not None:
        signal = wave_of(record, parse_period("period", period))
    elif t0 is None or duration is None:
        raise InputError("give t0, period and duration for transits; t0 and duration for one dip; or period for a wave")
    else:
        planet = check_ephemeris(t0, NEVER_AGAIN if period is None else period, duration)
        planet = place(planet, star.target.mission, star.time)
        signal = transit_of(record, planet, planet.period >= NEVER_AGAIN, threads)
    if (found := source_of(record, signal, threads)) is None:
        nan = math.nan
        return Location(nan, nan, nan, nan, nan, nan, np.full(star.stamp.aperture.shape, nan))
    (row, column), (ra, dec) = found.source.tolist(), found.sky_position or (math.nan, math.nan)
    error = found.offset / found.significance if found.offset else found.widest_error
    return Location(row, column, ra, dec, found.offset, error, found.image)
