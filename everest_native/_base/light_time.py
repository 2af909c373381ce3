"""The light time between a spacecraft near the Earth and the solar system's barycentre."""

import math
import warnings

import numpy as np

from .types import Floats

_DAYS_PER_AU = 499.004784 / 86400
_STEP = 1.0  # days between the ephemeris's points; a line between them is right to 0.02 s
_MOST_POINTS = 2000


def light_time(time: Floats, offset: float, position: tuple[float, float]) -> Floats:
    """(n) Days to add to the spacecraft's clock for the BJD of a star at this RA and Dec, in degrees.

    `time` (n) is finite, and counts from the Julian date `offset`. The Earth stands in for TESS, which is at most 1.3
    light seconds away from it.
    """
    import erfa

    first, last = math.floor(time.min() / _STEP), math.floor(time.max() / _STEP) + 1
    grid = _STEP * np.linspace(first, last, min(last - first + 1, _MOST_POINTS))
    with warnings.catch_warnings():  # about dates far outside this century, which the time system's warning covers
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        earth = erfa.epv00(offset, grid)[1]["p"]  # (points, 3) au from the barycentre
    days: Floats = np.interp(time, grid, earth @ erfa.s2c(*np.radians(position)) * _DAYS_PER_AU)
    return days
