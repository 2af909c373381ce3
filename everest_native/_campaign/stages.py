"""The passes over a campaign's stars. Each does only what the receipts show to be missing."""

import errno
import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._base.errors import EverestError
from .._base.former_warnings import with_codes
from .._base.output_names import candidates_name, dvs_name
from .._base.warnings import CodedWarning, pass_on, warn
from .._cbv.members import OUT_OF_STEP
from .._io.host_table import HostTable
from .._planets.table import Star, table_key
from .._version import __version__
from . import cotrending, neighbors, peers, tasks
from .cotrending import Member
from .inputs import Inputs, StarFile
from .job import Job
from .neighbors import Needs
from .pool import Failure, Pool, Task
from .state import CANDIDATES, Receipt, State, key

Planets = Mapping[Star, tasks.Masks]


@dataclass
class Run:
    job: Job
    state: State
    pool: Pool
    progress: bool

    def bar(self, title: str, total: int) -> Any:
        return tqdm(desc=title, total=total, unit="star", smoothing=0.02, disable=not (self.progress and total))

    def results(self, work: Iterable[tuple[Any, Task]]) -> Iterator[tuple[Any, Any]]:
        """The pool's. A full disk ends the run, since each further star would be fitted in vain."""
        for label, outcome in self.pool.run(work):
            if isinstance(outcome, Failure) and outcome.code in (errno.ENOSPC, errno.EDQUOT):
                raise OSError(outcome.code, os.strerror(outcome.code))
            yield label, outcome

    def each(self, title: str, total: int, work: Iterable[tuple[Any, Task]]) -> Iterator[tuple[Any, Any]]:
        """The pool's results, counted on a progress bar."""
        with self.bar(title, total) as bar:
            for outcome in self.results(work):
                yield outcome
                bar.update()

    def finished(self, stars: Iterable[StarFile]) -> Iterator[tuple[StarFile, Receipt]]:
        """The stars whose light curves are this run's."""
        for star in (star for star in stars if star.fitted):
            if receipt := self.state.receipt(star.result):
                yield star, receipt
            else:
                star.fitted, star.error = False, "another program changed its light curve meanwhile. Run again"

    def fail(self, star: StarFile, failure: Failure, doing: str = "") -> None:
        star.error = doing + failure.reason.removeprefix(f"{self.job.folder / star.file}: ")


def _group(star: StarFile) -> tuple[str, ...]:
    """Stars that agree in campaign, cadence and module share their neighbours."""
    target = star.target
    return tuple(map(str, (target.mission.name, target.season, target.mode, target.group))) if target else ()


class Fitting:
    """De-trends the stars whose files, neighbours, planets or options are not those of their receipts."""

    def __init__(self, run: Run, stars: list[StarFile], planets: Planets, hosts: HostTable) -> None:
        self._run, self._stars, self._planets, self._hosts = run, stars, planets, hosts
        self._prepared: set[str] = set()
        self._lost: set[str] = set()  # neighbours that `detrend` might use, and that could not be prepared
        # When any file has changed, only choosing again shows whose neighbours are the same.
        self._census = key([(star.file, star.digest) for star in stars if star.entry]) if run.job.neighbors else ""

    def __call__(self) -> None:
        groups: dict[tuple[str, ...], list[StarFile]] = {}
        for star in (star for star in self._stars if not star.error):
            receipt = self._run.state.receipt(star.result)
            star.fitted = star.reused = receipt is not None and receipt.plan == self._plan(star)
            if not star.fitted:
                groups.setdefault(_group(star), []).append(star)
        if not groups:
            return
        neighbors.write_index(self._run.job, (star for star in self._stars if star.digest))
        with self._run.bar("de-trending", sum(map(len, groups.values()))) as bar:
            # A scout finds the neighbours of each group. Otherwise every star would be read just to ask for them.
            unscouted = [group for name, group in groups.items() if name and self._run.job.neighbors]
            while unscouted:
                scouts = [group.pop(0) for group in unscouted]
                self._fit(scouts, bar, scouting=True)
                unscouted = [group for group, scout in zip(unscouted, scouts, strict=True) if group and scout.error]
            self._fit([star for group in groups.values() for star in group], bar, scouting=False)

    def _known(self, star: StarFile) -> tasks.Known:
        target = star.target
        if target is None:
            return tasks.Known()
        return tasks.Known(self._planets.get(table_key(target) or 0, ()), self._hosts.host_of(target))

    def _plan(self, star: StarFile) -> str:
        return key(tasks.own_key(self._run.job, star.digest, self._known(star)), self._census, sorted(self._lost))

    def _task(self, star: StarFile, threads: int) -> tuple[StarFile, Task]:
        job, known, receipt = self._run.job, self._known(star), self._run.state.receipt(star.result)
        earlier = receipt.fit if receipt else None
        return star, partial(tasks.detrend, job, star.file, star.digest, star.result, known, earlier, threads)

    def _fit(self, stars: list[StarFile], bar: Any, *, scouting: bool) -> None:
        needed: set[str] = set()

        def tasks_of(queue: deque[StarFile]) -> Iterator[tuple[StarFile, Task]]:
            """Once a star lacks a neighbour, the next ones would most likely be read only to ask for it too."""
            threads = max(1, self._run.pool.cores // len(queue))
            while queue and (scouting or not needed):
                yield self._task(queue.popleft(), threads)

        queue = deque(stars)
        while queue:
            waiting = []
            for star, outcome in self._run.results(tasks_of(queue)):
                if isinstance(outcome, Needs):
                    needed.update(outcome.files)
                    waiting.append(star)
                else:
                    self._settle(star, outcome)
                    bar.update()
            if waiting:
                self._prepare(sorted(needed - self._prepared))
            needed.clear()
            queue.extendleft(waiting)

    def _settle(self, star: StarFile, outcome: Receipt | Failure | None) -> None:
        state = self._run.state
        if isinstance(outcome, Failure):
            self._run.fail(star, outcome)
            return
        if outcome:
            if outcome.searched:
                self._replace_report(star, outcome)
            state.install(star.result, replace(outcome, plan=self._plan(star)))
        elif receipt := state.receipt(star.result):
            state.amend(star.result, replace(receipt, plan=self._plan(star)))
        star.fitted, star.reused = True, outcome is None

    def _replace_report(self, star: StarFile, new: Receipt) -> None:
        """Before the receipt, which vouches for it."""
        state, name = self._run.state, candidates_name(Path(star.file))
        (state.output / CANDIDATES).unlink(missing_ok=True)
        if new.candidates:
            state.publish(name)
        elif (old := state.receipt(star.result)) and old.candidates:
            (state.output / name).unlink(missing_ok=True)

    def _prepare(self, files: list[str]) -> None:
        job = self._run.job
        if not files:
            raise EverestError(f"{job.scratch}: the workers do not find the files written here. Run the command again")
        for file, outcome in self._run.results((file, partial(neighbors.prepare, job, file)) for file in files):
            if isinstance(outcome, Failure):
                neighbors.refuse(job, file)
                self._lost.add(file)
                reason = outcome.reason.removeprefix(f"{job.folder / file}: ")
                warn("neighbor_failed", f"{file} is not used as a neighbour, until the next run: {reason}")
        self._prepared.update(files)


def cotrend(run: Run, stars: list[StarFile]) -> None:
    """Give each campaign's files the CBVs of exactly the stars that it has now."""
    campaigns: dict[str, list[Member]] = {}
    for star, receipt in run.finished(stars):
        if target := star.target:
            season = "unknown" if target.season is None else target.season
            name = f"{target.mission.name} {target.mission.season_key.lower()} {season}"
            campaigns.setdefault(name, []).append(Member.of(star, receipt))
    for name, members in campaigns.items():
        _cotrend(run, name, members)

    in_use = {run.job.curve(member.fit).name for members in campaigns.values() for member in members}
    folder = run.job.curve("").parent
    for file in set(os.listdir(folder)) - in_use:
        (folder / file).unlink()


def _cotrend(run: Run, name: str, members: list[Member]) -> None:
    sources = cotrending.sources(members)
    origin, topic = key([member.fit for member in sources]), f"basis-{key(name)}"
    earlier, wanted, warnings, out_of_step = run.state.recall(topic) or (None, "", [], [])
    if earlier != origin or any(member.basis != wanted for member in members):
        basis, warnings, out_of_step = cotrending.solve(run.job, sources)
        wanted = origin if basis else ""
        run.state.remember(topic, (origin, wanted, warnings, out_of_step))
        stale = [member.star for member in members if member.basis != wanted]
        work = (((s, receipt), partial(tasks.correct, run.job, s.result, basis)) for s, receipt in run.finished(stale))
        for (star, receipt), outcome in run.each("co-trending", len(stale), work):
            if isinstance(outcome, Failure):
                run.fail(star, outcome, "its flux is written, but its CBVs are not: ")
            else:
                run.state.install(star.result, replace(receipt, digest=outcome, basis=wanted))
    pass_on(each.about(name) for each in with_codes(warnings))
    odd = set(out_of_step)
    for star in (member.star for member in members if member.fit in odd):
        star.warnings += (OUT_OF_STEP,)
        pass_on([OUT_OF_STEP.about(star.file)])


def draw(run: Run, stars: list[StarFile], everyone: bool) -> None:
    """Write the DVS files. Even unasked, one that an earlier run wrote is kept true to its light curve."""

    def outdated(star: StarFile, receipt: Receipt) -> bool:
        if (run.job.output / dvs_name(Path(star.file))).exists():
            return receipt.drawn != receipt.digest
        return everyone

    stale = [star for star, receipt in run.finished(stars) if outdated(star, receipt)]
    work = (
        ((star, receipt), partial(tasks.draw, run.job, star.result, dvs_name(Path(star.file))))
        for star, receipt in run.finished(stale)
    )
    for (star, receipt), outcome in run.each("drawing", len(stale), work):
        if isinstance(outcome, Failure):
            run.fail(star, outcome, "its light curve is written, but its DVS is not: ")
        else:
            run.state.publish(dvs_name(Path(star.file)))
            run.state.amend(star.result, replace(receipt, drawn=receipt.digest))


def compare(run: Run, inputs: Inputs) -> int:
    """Measure the other pipelines' light curves. Returns how many stars have any."""

    def files(star: StarFile) -> list[peers.Peer]:
        target = star.target
        return [peer for peer in inputs.peers.get(target.id or 0, []) if peer.matches(target)] if target else []

    def origin(star: StarFile) -> str:
        return key(__version__, [peer.digest for peer in files(star)]) if files(star) else ""

    stale = [star for star, receipt in run.finished(inputs.stars) if receipt.compared != origin(star)]
    work = (
        ((star, receipt), partial(peers.compare, run.job.output / star.result, files(star)))
        for star, receipt in run.finished(stale)
    )
    for (star, receipt), outcome in run.each("comparing", len(stale), work):
        if isinstance(outcome, Failure):
            warning = CodedWarning("not_compared", f"not compared: {outcome.reason}")
            receipt = replace(receipt, compared="failed", comparison={"warnings": [warning]})
        else:
            receipt = replace(receipt, compared=origin(star), comparison=outcome)
        run.state.amend(star.result, receipt)
    return sum(bool(files(star)) for star in inputs.stars)
