"""A campaign's CBVs, from curves that are read one at a time."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass

from .._base.warnings import CodedWarning
from .._cbv.members import assemble, choose_sources
from .._cbv.sysrem import Basis, Curve
from .._model.loading import open_record
from .inputs import StarFile
from .job import Job, load_arrays
from .state import Receipt


@dataclass(frozen=True, slots=True)
class Member:
    """A de-trended star, as far as its campaign's CBVs are concerned."""

    star: StarFile
    fit: str
    basis: str
    step: float  # days
    numbered: bool
    joins: tuple[int, ...]  # the last row of each segment but the last

    @classmethod
    def of(cls, star: StarFile, receipt: Receipt) -> "Member":
        row = receipt.row
        return cls(star, receipt.fit, receipt.basis, row["step"], row["numbered"], tuple(row["joins"]))


def sources(members: Sequence[Member]) -> list[Member]:
    ids = [member.star.target.id if member.star.target else None for member in members]
    return [members[i] for i in choose_sources([member.step for member in members], ids)]


def solve(job: Job, members: Sequence[Member]) -> tuple[Basis | None, list[CodedWarning], list[str]]:
    """The vectors, the warnings on them, and the keys of the fits that were out of step."""
    numbered, joins = [member.numbered for member in members], [member.joins for member in members]
    ensemble, out_of_step = assemble(lambda place: _curve(job, members[place]), joins, numbered)
    return ensemble.solve(), ensemble.warnings, [members[place].fit for place in out_of_step]


def _curve(job: Job, member: Member) -> Curve:
    try:
        return Curve(**load_arrays(job.curve(member.fit)))
    except (OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile):  # it only spares reading the result
        return Curve.from_record(open_record(job.output / member.star.result))
