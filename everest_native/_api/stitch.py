"""Joins one star's campaigns, quarters and sectors."""

import itertools
import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError
from .._base.notes import note, taking_notes, warn
from .._base.types import Bools, PathLike
from .._io.target import Target
from .everest import Everest

if TYPE_CHECKING:
    from astropy.table import Table

_SAME_STAR = 0.006  # degrees: a TESS pixel, which also covers decades of all but the highest proper motions
_TOO_CROWDED = 0.1  # the target's share of the light, below which that is no larger than its error
_DESCRIPTIONS = {
    "time": "BJD",
    "flux": "the target's own light, over its median in the season",
    "flux_err": "of flux",
    "flat": "flux over the star's own variability",
    "flat_err": "of flat",
    "good": "the rows to use; transits and flares are among them",
    "exposure": "the length of the cadence",
    "mission": "K2, Kepler or TESS",
    "season": "campaign, quarter or sector; -1 if unknown",
    "crowding": "the target's share of the aperture's light that was allowed for",
}


def stitch(seasons: Iterable[Everest | PathLike]) -> "Table":
    """One star's light curves as one astropy table, in order of time.

    Each season is divided by its median, and the other stars' light is taken out, so that a signal has the same
    size in all: flux = 1 + (flux / median - 1) / crowding. `time` is the full BJD. Every row is kept; select by
    `good`. Where two cadences cover the same time, only the shorter is good.

    Parameters
    ----------
    seasons
        Results of `detrend`, or their FITS files, of any missions and cadences and in any order.

    Returns
    -------
    The columns time, flux, flux_err, flat, flat_err, good, exposure, mission, season and crowding.

    Raises
    ------
    InputError
        If they are of different stars, or one is given twice.
    """
    from astropy.table import vstack

    stars = sorted(_opened(seasons), key=lambda star: star._record.photometry.step)
    for first, second in itertools.combinations(stars, 2):
        _check_one_star(_target(first), _target(second))
    with taking_notes() as notes:
        parts: list[Table] = []
        for star in stars:
            parts.append(_season(star))
            for shorter in parts[:-1]:
                parts[-1]["good"] &= ~_covered(parts[-1], shorter, _name(star))
    table = vstack(parts)
    table.sort("time", kind="stable")
    for name, description in _DESCRIPTIONS.items():
        table[name].description = description
    table["time"].unit = table["exposure"].unit = "d"
    doubts = [f"{_name(star)}: {text}" for star in stars for text in star.warnings]
    table.meta = {"target": ", ".join(dict.fromkeys(_target(star).name for star in stars)), "warnings": notes + doubts}
    warn(notes, table.meta["target"])
    return table


def _opened(seasons: Any) -> list[Everest]:
    if isinstance(seasons, str | bytes | os.PathLike) or not isinstance(seasons, Iterable):
        raise InputError(f"seasons is {seasons!r}, but must be a list of results or of their files")
    given = list(seasons)
    if not given:
        raise InputError("seasons is empty. Give at least one result of detrend")
    for each in given:
        if not isinstance(each, Everest | str | os.PathLike):
            raise InputError(f"a season is a {type(each).__name__}, but must be a result of detrend or its FITS file")
    return [each if isinstance(each, Everest) else Everest(each) for each in given]


def _target(star: Everest) -> Target:
    return star._record.photometry.target


def _name(star: Everest) -> str:
    target = _target(star)
    if target.season is None:
        return f"the {target.mission.name} season from time {star.time[0]:.1f}"
    return f"{target.mission.name} {target.mission.season_key.lower()} {target.season}"


def _check_one_star(first: Target, second: Target) -> None:
    """Each mission has its own catalogue, so across them only the positions can tell."""
    numbered = first.id and second.id and first.mission.catalogue == second.mission.catalogue
    apart = first.separation(second)
    if first.id != second.id if numbered else apart > _SAME_STAR:
        distance = "" if math.isnan(apart) else f", {3600 * apart:.0f} arcseconds apart"
        raise InputError(f"{first.name} and {second.name} are different stars{distance}. Give one star's seasons")


def _season(star: Everest) -> "Table":
    from astropy.table import Table

    target, good, crowding = _target(star), star.good, star.crowding
    if not good.any():
        raise InputError(f"{_name(star)} has no good rows. Leave it out")
    if not crowding >= _TOO_CROWDED:
        why = "is unknown" if math.isnan(crowding) else f"is only {crowding:.0%}, which is no more than its error"
        note(f"the target's share of the light in {_name(star)} {why}. That season is not corrected for other stars")
        crowding = 1.0
    own, median = star.to_table(), np.median(star.flux[good])
    columns = {
        "time": star.time + target.mission.time_offset,
        "flux": 1 + (star.flux / median - 1) / crowding,
        "flux_err": star.flux_err / median / crowding,
        "flat": 1 + (np.asarray(own["flat"]) - 1) / crowding,
        "flat_err": np.asarray(own["flat_err"]) / crowding,
        "good": good,
        "exposure": star._record.photometry.step,
        "mission": target.mission.name,
        "season": -1 if target.season is None else target.season,
        "crowding": crowding,
    }
    return Table({name: np.broadcast_to(values, good.shape) for name, values in columns.items()})


def _covered(part: "Table", shorter: "Table", name: str) -> Bools:
    """The rows of `part` whose very photons are in the good rows of `shorter`."""
    time, others, exposure = np.asarray(part["time"]), np.asarray(shorter["time"][shorter["good"]]), part["exposure"][0]
    first, last = (np.searchsorted(others, time + side * exposure / 2) for side in (-1, 1))
    twice: Bools = (last > first) & (part["mission"][0] == shorter["mission"][0]) & np.asarray(part["good"])
    if twice.any() and exposure < 1.1 * shorter["exposure"][0]:
        raise InputError(f"{name} is given twice, at the same cadence. Leave one out")
    if twice.any():
        note(f"{twice.sum()} rows of {name} are not good here, since a shorter cadence covers the same time")
    return twice
