"""Several results of one star: checks that they belong together, and what each adds."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.missions import OTHER
from .._base.timeline import FULL_JULIAN_DATE
from .._base.types import Bools, Floats
from .._base.warnings import warn
from .._io.host import Host
from .._io.target import Target
from .._pixels.magnitude_bound import with_host
from .good import good_rows
from .pieces import FEWEST_ROWS, pieces
from .record import Record

_SAME_STAR = 0.006  # degrees: a TESS pixel, which also covers decades of all but the highest proper motions
_TOO_CROWDED = 0.1  # the target's share of the light, below which that is no larger than its error
# The error of a crowding c is the first, plus the second times c (1 - c). That is about the spread of the real
# blends in `python bench/tess.py crowding`.
_LEAST_CROWDING_ERROR, _BLEND_ERROR = 0.005, 0.25


class Season(NamedTuple):
    record: Record
    rows: Bools  # (n) good, and not covered by a shorter cadence
    crowding: float  # the target's share of the light that is allowed for


def season_name(record: Record) -> str:
    star = record.photometry
    mission = star.target.mission
    if star.target.season is None:
        return f"the {f'{mission.name} ' * (mission != OTHER)}season from time {star.time[0]:.1f}"
    return f"{mission.name} {mission.season_key.lower()} {star.target.season}"


def star_name(records: Sequence[Record]) -> str:
    return ", ".join(dict.fromkeys(record.photometry.target.name for record in records))


def best_host(records: Sequence[Record]) -> Host:
    """Of the seasons' hosts, that with the most precise radius, or else density. TESS's is far better than Kepler's."""

    def doubt(host: Host) -> list[float]:
        pairs = (host.radius, host.radius_err), (host.density, host.density_err)
        return [(error or 0) / given if given else math.inf for given, error in pairs]

    return min((record.photometry.host for record in records), key=doubt)


def believed_crowding(record: Record) -> float:
    crowding = record.photometry.stamp.crowding
    return crowding if crowding >= _TOO_CROWDED else 1.0


def crowding_error(season: Season) -> float:
    """Relative; 0 if the season is not corrected. It is largest where the stars are equal, as in real blends."""
    crowding = season.record.photometry.stamp.crowding
    return _LEAST_CROWDING_ERROR / crowding + _BLEND_ERROR * (1 - crowding) if crowding == season.crowding else 0.0


def hosted(records: Sequence[Record], host: Host | None) -> Sequence[Record]:
    """With the `crowding` that this host's magnitude allows, if they are all of one band."""
    if host is None or len({record.photometry.target.mission.band for record in records}) > 1:
        return records
    return [replace(record, photometry=with_host(record.photometry, host)) for record in records]


def join_seasons(records: Sequence[Record]) -> list[Season]:
    """Shortest cadence first."""
    for first, second in itertools.combinations(records, 2):
        _check_one_star(first.photometry.target, second.photometry.target)
    if len({is_dated(record) for record in records}) > 1:
        raise InputError(
            "some of these light curves count their times from an unknown date, so they cannot be joined to the "
            "others. Give time_offset= for each of those to from_light_curve"
        )
    for record in records:
        if not good_rows(record).any():
            raise InputError(f"{season_name(record)} has no good rows. Leave it out")
        if (crowding := record.photometry.stamp.crowding) != believed_crowding(record):
            why = "is unknown" if math.isnan(crowding) else f"is only {crowding:.0%}, which is no more than its error"
            warn(
                "season_not_undiluted",
                f"the target's share of the light in {season_name(record)} {why}. "
                "That season is not corrected for other stars",
            )
    seasons: list[Season] = []
    for record in sorted((part for each in records for part in pieces(each)), key=lambda part: part.photometry.step):
        rows = good_rows(record)
        for shorter in seasons:
            rows &= ~_covered(record, rows, shorter)
        seasons.append(Season(record, rows, believed_crowding(record)))
    return seasons


def is_dated(record: Record) -> bool:
    """Whether its times can be given as BJD."""
    return bool(record.photometry.time[-1] + record.photometry.target.mission.time_offset > FULL_JULIAN_DATE)


def as_observed(record: Record) -> tuple[list[Season], list[Floats], float]:
    """As `in_order`, for one record whose depths stay fractions of the aperture's light."""
    seasons = [Season(part, good_rows(part), 1.0) for part in pieces(record)]
    return seasons, [season.record.photometry.time for season in seasons], record.photometry.target.mission.time_offset


def in_order(records: Sequence[Record]) -> tuple[list[Season], list[Floats], float]:
    """The seasons that add enough rows, earliest first; their times in one system; and the BJD that it counts from."""
    seasons = [season for season in join_seasons(records) if season.rows.sum() >= FEWEST_ROWS]
    if not seasons:
        most = max(good_rows(record).sum() for record in records)
        raise InputError(f"too few cadences: the longest season has {most} good ones, and {FEWEST_ROWS} are needed")
    for record in records:
        if (count := good_rows(record).sum()) < FEWEST_ROWS:
            warn("season_too_short", f"{season_name(record)} is left out, since it has only {count} good cadences")
    offsets = {id(season): season.record.photometry.target.mission.time_offset for season in seasons}
    seasons.sort(key=lambda season: season.record.photometry.time[0] + offsets[id(season)])
    offset = offsets[id(seasons[0])] if len({*offsets.values()}) == 1 else 0.0
    return seasons, [season.record.photometry.time + (offsets[id(season)] - offset) for season in seasons], offset


def are_one_star(first: Target, second: Target) -> bool:
    """Each mission has its own catalogue, so across them only the positions can tell. True if nothing can."""
    numbered = first.id and second.id and first.mission.catalogue == second.mission.catalogue
    return first.id == second.id if numbered else not first.separation(second) > _SAME_STAR


def _check_one_star(first: Target, second: Target) -> None:
    if not are_one_star(first, second):
        apart = first.separation(second)
        distance = "" if math.isnan(apart) else f", {3600 * apart:.0f} arcseconds apart"
        raise InputError(f"{first.name} and {second.name} are different stars{distance}. Give one star's seasons")


def _covered(record: Record, rows: Bools, shorter: Season) -> Bools:
    """Those of the `rows` whose very photons are in the rows of `shorter`."""
    star, other = record.photometry, shorter.record.photometry
    first, last = (np.searchsorted(other.time[shorter.rows], star.time + side * star.step / 2) for side in (-1, 1))
    twice: Bools = (last > first) & (star.target.mission.name == other.target.mission.name) & rows
    if twice.any() and star.step < 1.1 * other.step:
        raise InputError(f"{season_name(record)} is given twice, at the same cadence. Leave one out")
    if twice.any():
        warn(
            "seasons_overlap",
            f"{twice.sum()} rows of {season_name(record)} are not good here, since a shorter cadence covers the same "
            "time",
        )
    return twice
