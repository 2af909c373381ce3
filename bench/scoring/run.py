"""The options of one run, and its worker processes."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import everest_native as everest
from everest_native._model import neighbor_vectors, neighbors

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    model: str = "nPLD"
    safeguards: bool = True
    seed: int = 0
    workers: int = 1
    only: str = ""  # keeps the jobs whose name holds this
    stars: int = 300  # these three shape the simulated campaign
    cadences: int = 1800
    neighbors: int = 4

    @property
    def title(self) -> str:
        return self.model if self.safeguards else f"{self.model} without safeguards"

    @property
    def plain(self) -> dict[str, Any]:
        """The options of the paper's fit."""
        return {"model": self.model, "seed": self.seed, "threads": 1, "safeguards": False}

    @property
    def tested(self) -> dict[str, Any]:
        """The options of the fit under test."""
        return {"model": self.model, "seed": self.seed, "threads": 1} if self.safeguards else self.plain

    def both(self, fit: Callable[..., Result]) -> tuple[Result, Result]:
        """`fit(**options)` under test, and without safeguards."""
        tested = fit(**self.tested)
        return tested, fit(**self.plain) if self.safeguards else tested

    def each(self, work: Callable[["Run", Job], Iterable[Result]], jobs: Iterable[Job]) -> Iterator[Result]:
        """All that `work` yields for each job, in the jobs' order."""
        chosen = [job for job in jobs if self.only in str(job)]
        if self.workers == 1:
            _set_up()
            for job in chosen:
                yield from work(self, job)
            return
        with ProcessPoolExecutor(self.workers, initializer=_set_up) as pool:
            for results in pool.map(partial(_collect, work, self), chosen):
                yield from results


def _collect(work: Callable[[Run, Job], Iterable[Result]], run: Run, job: Job) -> list[Result]:
    return list(work(run, job))


@cache
def _set_up() -> None:
    """A process prepares each neighbour once, as a campaign does. Warnings are read from the results."""
    vars(neighbors)["prepare"] = cache(neighbor_vectors.prepare)
    warnings.simplefilter("ignore", everest.EverestWarning)
