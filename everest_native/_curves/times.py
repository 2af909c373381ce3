"""The time system of a light curve, and the mission that it tells of."""

import math

import numpy as np

from .._base.errors import InputError
from .._base.missions import K2, KEPLER, OTHER, TESS, Mission
from .._base.timeline import FULL_JULIAN_DATE
from .._base.types import Floats
from .._base.warnings import warn
from .._io.header import number, value
from .._io.time_units import PER_DAY, offset_of
from .columns import Sheet, is_barycentric

# Days in each mission's own system, from before its first data to after its last.
_FLOWN = {KEPLER.name: (100.0, 1600.0), K2.name: (1800.0, 3650.0), TESS.name: (1300.0, 20_000.0)}
_MOST_REPEATED = 0.2  # share of the rows


def read_times(sheet: Sheet, place: int, mission: Mission | None, offset: float | None) -> tuple[Floats, Mission]:
    """Days in the system of the mission that is returned. `mission` and `offset` are what is known already."""
    words, name = sheet.unit_words(place), sheet.names[place]
    time = sheet.values(place) / next((PER_DAY[word] for word in words if PER_DAY.get(word, 1) != 1), 1.0)
    dated = time[np.isfinite(time)]
    if len(np.unique(dated)) < (1 - _MOST_REPEATED) * len(dated):
        raise InputError(
            f"only {len(np.unique(dated))} of the {len(dated)} values of {name!r} differ. The times have lost their "
            "last digits, or several light curves are mixed. Save one light curve, with at least five decimals"
        )
    middle = float(np.median(dated)) if len(dated) else math.nan
    zero = 0.0 if middle > FULL_JULIAN_DATE else _stated_offset(sheet, words) if offset is None else offset
    if zero is None and mission and _flew(mission, middle):
        zero = mission.time_offset
    if zero is None or not FULL_JULIAN_DATE < middle + zero < 2_500_000:
        if offset is not None:
            raise InputError(f"time_offset is {offset:.10g}, but times near {middle:.10g} are then no Julian dates")
        _warn_of_unknown_zero(name, middle)
        return time, OTHER
    stated = is_barycentric(words)
    if stated is False and str(value(sheet.table, "TIMEREF")).upper() != "SOLARSYSTEM":
        warn(
            "time_not_barycentric",
            f"the times in {name!r} are not said to be barycentric, and are taken for BJD as they are. Epochs may then "
            "be off by up to ten minutes. If they are BJD, name the column so",
        )
    if mission is None:  # a mission's own zero point tells whose the data are
        mission = next((each for each in (KEPLER, K2, TESS) if each.time_offset == zero and _flew(each, middle)), OTHER)
    elif mission is not OTHER and not _flew(mission, middle + zero - mission.time_offset):
        raise InputError(
            f"the times lie near BJD {middle + zero:.0f}, when {mission.name} did not observe. Check the mission, and "
            "give the true zero point as time_offset="
        )
    return time + (zero - mission.time_offset), mission


def _flew(mission: Mission, time: float) -> bool:
    first, last = _FLOWN.get(mission.name, (math.inf, math.inf))
    return first < time < last


def _stated_offset(sheet: Sheet, words: list[str]) -> float | None:
    """A number in the column's name or unit goes before a word there, and both before the header."""
    offsets = [offset_of(word) for word in sorted(words, key=lambda word: not word[0].isdigit()) if offset_of(word)]
    if offsets:
        return offsets[0]
    whole = number(sheet.table, "BJDREFI") or number(sheet.primary, "BJDREFI")
    return whole + (number(sheet.table, "BJDREFF") or 0.0) if whole else None


def _warn_of_unknown_zero(name: str, middle: float) -> None:
    likely = (
        "For MJD it is 2400000.5"
        if 40_000 < middle < 80_000
        else "It is 2457000 for TESS's BTJD, and 2454833 for Kepler's BKJD"
    )
    warn(
        "time_system_unknown",
        f"nothing says from which date the times in {name!r}, near {middle:.0f}, count. They are taken as days, and "
        f"epochs are given in that system, with no BJD. Give the zero point as time_offset=. {likely}",
    )
