"""One run of a campaign, from the checks of its options to its summary."""

import os
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from .._base.convert import as_path
from .._base.errors import InputError, integer
from .._base.limits import MOST_NEIGHBORS
from .._base.native import usable_cores
from .._base.warnings import CodedWarning, collecting_warnings, warn
from .._io.host_table import HostTable, read_host_table
from .._model.options import Settings
from .._pixels.aperture import NAMED, parse_aperture
from .._planets.table import Star, read_planet_table, table_key
from .._version import __version__
from . import fitting, pages, searching, stages, summary
from .cluster import ClusterPool
from .inputs import Inputs, StarFile, list_folder, list_peers, take_stock
from .job import Job
from .pool import LocalPool, Pool
from .state import FIGURES, State, open_state


def absolute(name: str, path: Any) -> Path:
    """Links are kept, since a cluster's nodes may share a link's name and not its target's."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{name} is {path!r}, but must be a path")
    return as_path(path).absolute()


def execute(
    folder: Path,
    output: Path,
    *,
    settings: Settings,
    neighbors: Any,
    aperture: Any,
    planets: Any,
    hosts: Any,
    compare: Any,
    dvs: bool,
    search: Any,
    fit: bool,
    pixels: bool,
    workers: Any,
    scheduler: Any,
    say: Callable[[CodedWarning], None],
) -> list[StarFile]:
    """`say` gets the warnings that concern no single star. Returns the stars, in the summary's order."""
    count = integer("neighbors", 0 if neighbors is None else neighbors, 0, MOST_NEIGHBORS)
    if not isinstance(aperture, str) or aperture.lower() not in NAMED:
        raise InputError(f"aperture is {aperture!r}, but for a campaign must be one of {', '.join(NAMED)}")
    if workers is not None and scheduler is not None:
        raise InputError("workers is for this machine, and the scheduler has its own. Give only one of the two")
    cores = usable_cores() if workers is None else integer("workers", workers, 1, 4096)
    if dvs and not pixels:
        raise InputError("dvs needs each star's pixels, which are not to be written. Give only one of the two")
    asked = searching.parse_search(search) or searching.parse_search(bool(fit))
    several = isinstance(compare, list | tuple)
    others = [absolute("compare", path) for path in (compare if several else [] if compare is None else [compare])]
    progress = sys.stderr is not None and sys.stderr.isatty() if settings.progress is None else settings.progress
    settings = replace(settings, threads=1, progress=False)  # neither changes a result, so they stay out of the keys

    def tell() -> None:
        while warnings:
            say(warnings.pop(0))

    @cache
    def names() -> set[str]:
        return {entry.target.name for entry in list_folder(folder, output).values() if entry and not entry.target.id}

    with ExitStack() as stack:
        warnings = stack.enter_context(collecting_warnings())
        ephemerides = {} if planets is None else read_planet_table(absolute("planets", planets), names)
        catalogue = HostTable() if hosts is None else read_host_table(absolute("hosts", hosts))
        listed, peers = list_folder(folder, output), list_peers(others)
        state = stack.enter_context(open_state(output))
        if state.recall("run") is not None:
            raise InputError(f"{output}: this folder holds the results of run, which would be replaced. Name another")
        summary.check_replaceable(output)
        pages.claim(state)
        scope = searching.scope_of_run(state, asked)
        job = Job(
            folder, output, state.scratch, settings, parse_aperture(aperture), 0 if settings.model == "rPLD" else count
        )
        job = replace(job, fit=scope is not None and fitting.wanted(state, bool(fit)))
        job = job if pixels else replace(job, lean=True, scope=scope)
        pool: Pool = LocalPool(cores) if scheduler is None else ClusterPool(scheduler, state.scratch, say)
        with closing(pool):
            run = stages.Run(job, state, pool, progress)
            inputs = take_stock(folder, listed, peers, state, run.each)
            for text in _absent_hosts(ephemerides, inputs.stars, folder):
                warn("hosts_absent", f"{planets}: {text}")
            if hosts is not None:
                _warn_of_unlisted(catalogue, inputs.stars, hosts)
            tell()  # before the long wait, while it is cheap to stop and mend them
            stages.Fitting(run, inputs.stars, ephemerides, catalogue)()
            stages.cotrend(run, inputs.stars)
            stages.draw(run, inputs.stars, dvs)
            signals = searching.search(run, inputs.stars, scope) if scope else None
            if job.fit:
                fitting.write_tables(state, signals or [])
            if not stages.compare(run, inputs) and others:
                warn(
                    "not_compared",
                    "no K2SFF or K2SC file of these stars and campaigns was found, so nothing is compared",
                )
        _mention_old_results(output, inputs)
        _summarize(state, inputs.stars)
        pages.write(state, folder.name, pages.star_views(state, inputs.stars, signals))
    tell()
    return inputs.stars


def _absent_hosts(hosts: Collection[Star], stars: list[StarFile], folder: Path) -> Iterator[str]:
    absent = set(hosts) - {table_key(star.target) for star in stars if star.target}
    if absent and len(absent) == len(hosts):
        yield f"none of its stars is in {folder}, so no planet is masked"
    elif 0 < len(absent) <= len(hosts) / 2:  # with more, the table is one of many campaigns
        shown = ", ".join(map(str, sorted(absent, key=lambda star: (isinstance(star, str), star))[:8])) + ", ..." * (
            len(absent) > 8
        )
        yield f"{folder} lacks {len(absent)} of its {len(hosts)} stars. Check the numbers: {shown}"


def _warn_of_unlisted(catalogue: HostTable, stars: list[StarFile], path: Any) -> None:
    if unlisted := [star.file for star in stars if star.target and catalogue.host_of(star.target) is None]:
        shown = ", ".join(unlisted[:4]) + ", ..." * (len(unlisted) > 4)
        warn(
            "stars_not_in_table",
            f"{path}: it lacks {len(unlisted)} of the {len(stars)} stars, which keep their headers' values: {shown}",
        )


def _mention_old_results(output: Path, inputs: Inputs) -> None:
    current = {star.result for star in inputs.stars if star.fitted}
    for star in inputs.stars:
        if star.result not in current and os.path.exists(output / star.result):
            star.error += f". The {star.result} in the output folder is not from this run"


def _summarize(state: State, stars: list[StarFile]) -> None:
    origin = [__version__, summary.write(state, stars)]
    earlier, names = state.recall("figures") or (None, [])
    if earlier == origin and all((state.output / name).exists() for name in names):
        return
    from . import figures

    state.remember("figures", None)
    names = figures.draw(summary.read_rows(state.output), state.scratch)
    for name in FIGURES:
        if name in names:
            state.publish(name)
        else:
            (state.output / name).unlink(missing_ok=True)
    state.remember("figures", (origin, names))
