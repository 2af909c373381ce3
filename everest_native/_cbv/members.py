"""Which stars a campaign's CBVs are found in, and on what grid. No one odd file may decide either."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import numpy as np

from .._base.timeline import cadence_length, extend
from .._base.types import Floats, Ints
from .._base.warnings import CodedWarning
from .sysrem import FEWEST_STARS, Curve, Ensemble

OUT_OF_STEP = CodedWarning(
    "cadences_out_of_step",
    "its times and cadence numbers do not agree with the other stars', so it takes no part in finding the CBVs. "
    "It gets them by its times: check those before you use fcor",
)
_SHORT_CADENCE = 90 / 86400  # days; faster stars are fitted in segments too short to show a campaign's trends
_PANEL = 21  # stars that vote on the time of each cadence
_IN_STEP = 0.05  # days; a few times what barycentric corrections differ by, across a field and a campaign


class _Clock(NamedTuple):
    cadn: Ints
    time: Floats  # days, at those cadence numbers


class Assembly(NamedTuple):
    ensemble: Ensemble
    out_of_step: list[int]  # the places of the curves that were left out


def choose_sources(steps: Sequence[float], ids: Sequence[int | None]) -> list[int]:
    """The places of the stars of the slowest cadence that has enough of them, each star once. `steps` are in days."""
    left, most = [i for i, step in enumerate(steps) if step > _SHORT_CADENCE], list[int]()
    while left and len(most) < FEWEST_STARS:
        limit = 0.9 * max(steps[i] for i in left)
        most = max(most, list({ids[i] or f"unnamed {i}": i for i in left if steps[i] > limit}.values()), key=len)
        left = [i for i in left if steps[i] <= limit]
    return most


def assemble(read: Callable[[int], Curve], joins: Sequence[Sequence[int]], numbered: Sequence[bool]) -> Assembly:
    """The curves, in the segments that most of them were de-trended in.

    `read` gives the curve at a place. Each is read twice, since the grid is known only after one pass.
    `joins` has each curve's last row of every segment but the last. `numbered` says which have the
    mission's cadence numbers; the others are numbered by their times, and all are if those are the majority.
    """
    places = range(len(joins))
    trusted = [place for place in places if numbered[place]] if 2 * sum(numbered) > len(places) else []
    voters = trusted or places
    panel = [read(place) for place in voters[:: len(voters) // _PANEL + 1]]
    clock = _common_clock(panel) if trusted else _even_clock(panel)

    def curves() -> Iterator[tuple[int, Curve, Ints]]:
        """Each with the rows that are in step, if most are."""
        for place in places:
            curve = read(place)
            rows = np.arange(len(curve.cadn))
            if clock and curve.time is not None:
                if trusted and numbered[place]:
                    rows = rows[np.abs(extend(curve.cadn, clock.cadn, clock.time) - curve.time) < _IN_STEP]
                else:
                    curve = replace(curve, cadn=np.rint(extend(curve.time, clock.time, clock.cadn)).astype(np.int64))
            if len(rows) > len(curve.cadn) / 2:
                yield place, curve, rows

    seen = shared = np.zeros(0, np.int64)  # the cadences of one curve or more, and of two or more
    votes, out_of_step = Counter[tuple[int, ...]](), set(places)
    for place, curve, rows in curves():
        if not np.array_equal(shared, cadn := curve.cadn[rows]):
            seen, shared = np.union1d(seen, cadn), np.union1d(shared, np.intersect1d(seen, cadn))
        votes[tuple(curve.cadn[list(joins[place])].tolist())] += 1
        out_of_step.remove(place)
    breakpoints = np.array(max(votes, key=votes.__getitem__, default=()), int)
    ensemble = Ensemble(shared if len(shared) else seen, breakpoints, len(joins))
    for _, curve, rows in curves():
        ensemble.add(curve.select(rows))
    return Assembly(ensemble, sorted(out_of_step))


def _common_clock(panel: Sequence[Curve]) -> _Clock | None:
    """The cadence numbers that are common among the curves' good rows, and the median of their times at each."""
    ballots = []
    for curve in panel:
        if curve.time is not None and curve.good.any():
            numbers, rows = np.unique(curve.cadn[curve.good], return_index=True)  # one vote for each
            ballots.append((numbers, curve.time[curve.good][rows]))
    if not ballots:
        return None
    cadn, time = (np.concatenate(columns) for columns in zip(*ballots, strict=True))
    order = np.lexsort((time, cadn))
    numbers, first, counts = np.unique(cadn[order], return_index=True, return_counts=True)
    common = counts >= counts.max() / 2
    return _Clock(numbers[common], time[order][first + counts // 2][common])


def _even_clock(panel: Sequence[Curve]) -> _Clock | None:
    """Counts cadences of the usual length from the usual start."""
    times = [curve.time for curve in panel if curve.time is not None]
    if not times:
        return None
    start, step = median_low(time[0] for time in times), median_low(map(cadence_length, times))
    return _Clock(np.array([0, 1]), np.array([start, start + step]))
