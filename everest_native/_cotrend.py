"""Co-trending of stars that are in memory."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ._errors import InputError, naming, warn
from ._record import Record
from ._star import Everest
from ._sysrem import Curve, Ensemble
from ._timeline import cadence_length

_SHORT_CADENCE = 90 / 86400  # days; faster stars are fitted in segments too short to show a campaign's trends


def cotrend(stars: Iterable[Everest]) -> None:
    """Find the slow trends that the stars of one campaign share, and remove them in each star's `fcor`.

    SysRem finds five co-trending basis vectors (CBVs) per segment in the long cadence stars' `flux`.
    Every star, short cadence too, gets them as `cbv`; its `fcor` becomes `flux` less a least-squares
    fit of the first `cbv_num`. With fewer than ten long cadence stars there is an `EverestWarning`,
    and no star changes. No file is written.

    Raises
    ------
    InputError
        If `stars` holds anything but `Everest` objects of one campaign, quarter or sector.
    """
    records = _records(stars)
    ensemble = _ensemble(_sources(records))
    basis = ensemble.solve()
    if basis is not None:
        for record in records:
            with naming(record.photometry.label):
                basis.apply(record)
    warn(ensemble.notes, "cotrend")


def _records(stars: Iterable[Everest]) -> list[Record]:
    if isinstance(stars, str) or not isinstance(stars, Iterable):
        raise InputError(f"stars is {stars!r}, but must be a list of Everest objects")
    records = []
    for star in stars:
        if not isinstance(star, Everest):
            raise InputError(f"stars holds {star!r}, but must hold Everest objects: from detrend, or Everest(path)")
        records.append(star._record)
    if not records:
        raise InputError("stars is empty, but must hold the de-trended stars of one campaign")
    targets = [record.photometry.target for record in records]
    seasons = {f"{t.mission.name} {t.mission.season_key.lower()} {t.season}" for t in targets if t.season is not None}
    missions = {target.mission.name for target in targets}
    for found in (seasons, missions):
        if len(found) > 1:
            raise InputError(f"the stars are of {' and '.join(sorted(found))}. Call cotrend once for each")
    longest = max((record.photometry for record in records), key=lambda star: star.time[-1] - star.time[0])
    for other in (record.photometry for record in records):
        if other.time[0] > longest.time[-1] or other.time[-1] < longest.time[0]:
            raise InputError(f"{other.label} and {longest.label} share no time. Give stars of one campaign")
    return records


def _sources(records: list[Record]) -> list[Record]:
    """The stars that the vectors are found in: those of the slowest cadence, each once."""
    steps = [cadence_length(record.photometry.time) for record in records]
    slowest = max(0.9 * max(steps), _SHORT_CADENCE)
    slow = (record for record, step in zip(records, steps, strict=True) if step > slowest)
    return list({record.photometry.target.id or id(record): record for record in slow}.values())


def _ensemble(records: list[Record]) -> Ensemble:
    if not records:
        return Ensemble(np.zeros(0, int), np.zeros(0, int), 0)
    first = records[0].photometry.time
    numbered = all(record.photometry.numbered for record in records)
    numbers = [
        star.cadn if numbered else np.rint((star.time - first[0]) / cadence_length(first)).astype(int)
        for star in (record.photometry for record in records)
    ]
    # The segments are those that most of the stars were de-trended in.
    joins = Counter(
        tuple(cadn[row] for row in record.breakpoints if row < len(cadn) - 1)
        for cadn, record in zip(numbers, records, strict=True)
    )
    ensemble = Ensemble(np.unique(np.concatenate(numbers)), np.array(joins.most_common(1)[0][0], int), len(records))
    for cadn, record in zip(numbers, records, strict=True):
        ensemble.add(replace(Curve.from_record(record), cadn=cadn))
    return ensemble
