"""Which stars a campaign's CBVs are found in, and on what grid."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ._sysrem import Curve, Ensemble
from ._timeline import cadence_length

_SHORT_CADENCE = 90 / 86400  # days; faster stars are fitted in segments too short to show a campaign's trends


def choose_sources(steps: Sequence[float], ids: Sequence[int | None]) -> list[int]:
    """The places of the stars of the slowest cadence, each star once. `steps` are in days."""
    slowest = max(0.9 * max(steps), _SHORT_CADENCE)
    return list({ids[i] or f"unnamed {i}": i for i, step in enumerate(steps) if step > slowest}.values())


def assemble(read: Callable[[], Iterable[Curve]], joins: Sequence[Sequence[int]], numbered: bool) -> Ensemble:
    """The curves, in the segments that most of them were de-trended in.

    `read` gives the curves one at a time, and is called twice, since the grid is known only after one pass.
    `joins` has each curve's last row of every segment but the last. `numbered` says that all have the
    mission's cadence numbers.
    """
    grid = np.zeros(0, np.int64)
    votes = Counter[tuple[int, ...]]()
    for rows, curve in zip(joins, read() if numbered else _numbered_by_time(read()), strict=True):
        if not np.array_equal(grid, curve.cadn):
            grid = np.union1d(grid, curve.cadn)
        votes[tuple(curve.cadn[list(rows)].tolist())] += 1
    ensemble = Ensemble(grid, np.array(max(votes, key=votes.__getitem__, default=()), int), len(joins))
    for curve in read() if numbered else _numbered_by_time(read()):
        ensemble.add(curve)
    return ensemble


def _numbered_by_time(curves: Iterable[Curve]) -> Iterator[Curve]:
    first = None
    for curve in curves:
        if curve.time is not None:
            first = curve.time if first is None else first
            curve = replace(curve, cadn=np.rint((curve.time - first[0]) / cadence_length(first)).astype(np.int64))
        yield curve
