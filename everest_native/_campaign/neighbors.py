"""Neighbours that are prepared once in a run, each by a task of its own, and read by all workers.

A target never opens another star's file, so a file that kills its reader cannot take the targets with it.
"""

import functools
import itertools
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import InputError, system_code
from .._base.missions import mission_named
from .._io.target import Target
from .._model import neighbor_vectors
from .._model.candidates import Entry, ranked, suitable
from .._model.neighbor_vectors import Neighbor
from .._pixels.photometry import Photometry
from .inputs import StarFile
from .job import Job, load_arrays
from .state import key

_KEPT = 16  # neighbours in each worker's memory; a module's stars share about eleven
_ANY_MAGNITUDE = 1000.0


@dataclass(frozen=True)
class Needs:
    """In place of a result: these files must be prepared first."""

    files: list[str]


class UnpreparedError(Exception):
    """Ends a choice that has come to a file that is not prepared yet."""

    def __init__(self, needs: Needs) -> None:
        self.needs = needs


def write_index(job: Job, stars: Iterable[StarFile]) -> None:
    """The headers go to the workers as one file, rather than with every task."""
    rows = [(s.file, s.digest, _plain(s.entry.target), s.entry.detrended, s.entry.estimate) for s in stars if s.entry]
    (job.scratch / "index.json").write_text(json.dumps(rows))


def _plain(target: Target) -> dict[str, Any]:
    return vars(target) | {"mission": target.mission.name}


def _target(plain: dict[str, Any]) -> Target:
    fields: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in plain.items()}
    return Target(mission_named(fields.pop("mission")), **fields)


@functools.lru_cache(1)
def _index(job: Job) -> tuple[list[Entry], dict[str, str | None]]:
    """The entries, and each file's digest."""
    rows = json.loads((job.scratch / "index.json").read_bytes())
    entries = [Entry(job.folder / name, _target(plain), *facts) for name, _, plain, *facts in rows]
    return entries, {name: digest for name, digest, *_ in rows}


def _store(job: Job, file: str) -> Path:
    return job.scratch / f"{key(file)}.npz"


def prepare(job: Job, file: str) -> None:
    try:
        neighbor = neighbor_vectors.prepare(job.folder / file)
    except InputError as error:
        if system_code(error):  # it may pass, so the next run must choose again
            raise
        neighbor = None  # the star's own row of the summary reports a damaged file
    job.check_unchanged(file, _index(job)[1][file])
    if neighbor is None or neighbor.objection:
        refuse(job, file)
    else:
        arrays = {
            "time": neighbor.time,
            "clock": neighbor.clock,
            "cadn": neighbor.cadn,
            "fractions": neighbor.fractions,
            "flux": neighbor.flux,
        }
        job.save_arrays(_store(job, file), arrays | {"target": json.dumps(_plain(neighbor.target))})


def refuse(job: Job, file: str) -> None:
    job.save_arrays(_store(job, file), {})


@functools.lru_cache(_KEPT)
def _load(job: Job, path: Path) -> Neighbor:
    arrays = load_arrays(_store(job, path.name))
    if not arrays:
        raise InputError("this star cannot serve as a neighbour")
    target = _target(json.loads(str(arrays["target"])))
    return Neighbor(
        path, target, arrays["time"], arrays["clock"], arrays.get("cadn"), arrays["fractions"], arrays["flux"], None
    )


@functools.lru_cache(4)
def _order(job: Job, mission: str, season: Any, group: Any, mode: Any, short_cadence: bool) -> list[Entry]:
    """The ranking that a module's stars share. To rank a whole campaign for each would cost a tenth of its fit."""
    anyone = Target(mission_named(mission), season=season, group=group, mode=mode, magnitude=_ANY_MAGNITUDE)
    return ranked(anyone, short_cadence, _index(job)[0], job.settings.seed)


class PreparedSupply:
    """The neighbours that `detrend` would find in the same folder."""

    parallel = False

    def __init__(self, job: Job) -> None:
        self._job = job

    def candidates(self, star: Photometry, seed: int) -> Iterable[Entry]:
        self._star = star
        return self._queue()

    def load(self, path: Path) -> Neighbor:
        try:
            return _load(self._job, path)
        except FileNotFoundError:
            pass
        reached = next(place for place, entry in enumerate(self._queue()) if entry.path == path)
        # One more than is needed, since each neighbour is also a target. Doubling keeps the rounds few.
        wanted = itertools.islice(self._queue(), reached, reached + max(reached, self._job.neighbors + 1))
        raise UnpreparedError(Needs([entry.path.name for entry in wanted]))

    def _queue(self) -> Iterable[Entry]:
        target, short_cadence = self._star.target, self._star.bin > 1
        order = _order(self._job, target.mission.name, target.season, target.group, target.mode, short_cadence)
        return suitable(target, short_cadence, order)


def digests(job: Job, paths: Iterable[Path]) -> list[str | None]:
    return [_index(job)[1][path.name] for path in paths]
