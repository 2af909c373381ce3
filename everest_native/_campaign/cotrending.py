"""A campaign's CBVs, from curves that are read one at a time."""

import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._sources import open_record
from .._sysrem import Curve, Ensemble
from .._timeline import cadence_length
from .inputs import Star
from .job import Job, load_arrays
from .state import Receipt

_SHORT_CADENCE = 90 / 86400  # days


@dataclass(frozen=True, slots=True)
class Member:
    """A de-trended star, as far as its campaign's CBVs are concerned."""

    star: Star
    fit: str
    basis: str
    step: float  # days
    numbered: bool
    joins: tuple[int, ...]  # the last row of each segment but the last

    @classmethod
    def of(cls, star: Star, receipt: Receipt) -> "Member":
        row = receipt.row
        return cls(star, receipt.fit, receipt.basis, row["step"], row["numbered"], tuple(row["joins"]))


def sources(members: Sequence[Member]) -> list[Member]:
    """The stars that `cotrend` would find the vectors in."""
    slowest = max(0.9 * max(member.step for member in members), _SHORT_CADENCE)
    slow = (member for member in members if member.step > slowest)
    return list({(m.star.target and m.star.target.id) or m.star.file: m for m in slow}.values())


def ensemble(job: Job, members: Sequence[Member]) -> Ensemble:
    """In the segments that most of the stars were de-trended in. The grid is known only after one pass."""
    grid = np.zeros(0, np.int64)
    joins = Counter[tuple[int, ...]]()
    for member, curve in zip(members, _curves(job, members), strict=True):
        if not np.array_equal(grid, curve.cadn):
            grid = np.union1d(grid, curve.cadn)
        joins[tuple(curve.cadn[list(member.joins)].tolist())] += 1
    filled = Ensemble(grid, np.array(max(joins, key=joins.__getitem__, default=()), int), len(members))
    for curve in _curves(job, members):
        filled.add(curve)
    return filled


def _curves(job: Job, members: Sequence[Member]) -> Iterator[Curve]:
    """If any star lacks the mission's cadence numbers, all are numbered by their times."""
    numbered = all(member.numbered for member in members)
    first = None
    for member in members:
        try:
            curve = Curve(**load_arrays(job.curve(member.fit)))
        except (OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile):  # it only spares reading the result
            curve = Curve.from_record(open_record(job.output / member.star.result))
        if not numbered and curve.time is not None:
            first = curve.time if first is None else first
            curve = replace(curve, cadn=np.rint((curve.time - first[0]) / cadence_length(first)).astype(np.int64))
        yield curve
