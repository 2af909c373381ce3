"""Joins one star's campaigns, quarters and sectors."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import SeasonsLike
from .._base.warnings import collecting_warnings, issue, table_meta
from .._result.seasons import Season, join_seasons, season_name, star_name
from .._result.table import make_table
from .seasons import opened

if TYPE_CHECKING:
    from astropy.table import Table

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


def stitch(seasons: SeasonsLike) -> "Table":
    """One star's light curves as one astropy table, in order of time.

    Each season is divided by its median, and the other stars' light is taken out, so that a signal has the same
    size in all: flux = 1 + (flux / median - 1) / crowding. `time` is the full BJD. Every row is kept; select by
    `good`. Where two cadences cover the same time, only the shorter is good.

    Parameters
    ----------
    seasons
        As for `search`: of any missions and cadences, and in any order.

    Returns
    -------
    astropy.table.Table
        The columns time, flux, flux_err, flat, flat_err, good, exposure, mission, season and crowding.

    Raises
    ------
    InputError
        If they are of different stars, or one is given twice.

    Examples
    --------
    >>> table = everest.stitch([star])  # and its other seasons
    >>> table = table[table["good"]]
    """
    from astropy.table import vstack

    stars = opened(seasons)
    with collecting_warnings() as warnings:
        joined = join_seasons([star._checked() for star in stars])
    for star in stars:
        star._warn_if_outdated()
    records = [season.record for season in joined]
    table = vstack([_table(season) for season in joined])
    table.sort("time", kind="stable")
    for name, description in _DESCRIPTIONS.items():
        table[name].description = description
    table["time"].unit = table["exposure"].unit = "d"
    inherited = [each.about(season_name(record)) for record in records for each in record.warnings]
    table.meta = {"target": star_name(records), **table_meta(warnings + inherited)}
    issue(warnings, table.meta["target"])
    return table


def _table(season: Season) -> "Table":
    from astropy.table import Table

    record, rows, crowding = season
    star, own = record.photometry, make_table(record)
    target, median = star.target, np.median(record.flux[own["good"]])
    columns = {
        "time": star.time + target.mission.time_offset,
        "flux": 1 + (record.flux / median - 1) / crowding,
        "flux_err": star.flux_err / median / crowding,
        "flat": 1 + (np.asarray(own["flat"]) - 1) / crowding,
        "flat_err": np.asarray(own["flat_err"]) / crowding,
        "good": rows,
        "exposure": star.step,
        "mission": target.mission.name,
        "season": -1 if target.season is None else target.season,
        "crowding": crowding,
    }
    return Table({name: np.broadcast_to(values, rows.shape) for name, values in columns.items()})
