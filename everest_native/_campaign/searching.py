"""Searches a campaign's light curves, and lists their candidates in one table."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.output_names import candidates_name
from .._search.candidate import ARTEFACT, PLANET, SINGLE
from .._search.options import Scope
from .._search.rows import COLUMNS, LATER_COLUMNS
from . import summary, tasks
from .inputs import StarFile
from .pool import Failure
from .shared_signals import shared_events, sharing
from .stages import Run
from .state import CANDIDATES, Receipt, State

_COLUMNS = ("id", "file", "signal", *COLUMNS, "shared_with", "report", *LATER_COLUMNS)
_DIGITS = {"t0": 11, "period": 11, "t0_bjd": 14, "ra": 10, "dec": 10}
_MOST_NAMED = 20  # other stars in `shared_with`


def parse_search(search: Any) -> Scope | None:
    """The `search` option: a switch, or the options of `Everest.search`."""
    if search is None or isinstance(search, bool | np.bool_):
        return Scope() if search else None
    if not isinstance(search, Mapping) or not set(search) <= set(vars(Scope())):
        raise InputError(f"search is {search!r}, but must be True, False or a dict of {', '.join(vars(Scope()))}")
    return Scope.check(**search)


def scope_of_run(state: State, asked: Scope | None) -> Scope | None:
    """Even unasked, a table that an earlier run wrote, or was writing, is kept true to the light curves."""
    options, unfinished = state.recall("search") or (None, False)
    scope = asked or (Scope(*options) if options and (_is_ours(state.output / CANDIDATES) or unfinished) else None)
    if scope:
        check_replaceable(state.output)
        state.remember("search", (list(vars(scope).values()), True))
        state.with_summary.append(CANDIDATES)
    return scope


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return bool(re.match(rb"\W*id\W+file\W+signal\b", stream.read(100)))


def check_replaceable(output: Path) -> None:
    if (path := output / CANDIDATES).is_file() and not _is_ours(path):
        raise InputError(f"{path}: this is not a campaign's table, and would be replaced. Move it away")


def write_table(state: State, listed: list[dict[str, Any]]) -> None:
    cells = ([summary.cell(row[name], _DIGITS.get(name, 6)) for name in _COLUMNS] for row in listed)
    summary.write_table(state, CANDIDATES, _COLUMNS, cells)


def search(run: Run, stars: list[StarFile], scope: Scope) -> list[dict[str, Any]]:
    """Returns the rows of the table."""

    def report(star: StarFile) -> str:
        return candidates_name(Path(star.file))

    def origin(receipt: Receipt) -> str:
        return tasks.search_key(run.job, receipt.fit, scope)

    def outdated(star: StarFile, receipt: Receipt) -> bool:
        lost = receipt.candidates and not (run.job.output / report(star)).exists()
        return bool(lost) or receipt.searched != origin(receipt)

    stale = [star for star, receipt in run.finished(stars) if outdated(star, receipt)]
    work = (
        ((star, receipt), partial(tasks.search, run.job, star.result, scope, report(star)))
        for star, receipt in run.finished(stale)
    )
    for (star, receipt), outcome in run.each("searching", len(stale), work):
        (run.job.output / CANDIDATES).unlink(missing_ok=True)
        if isinstance(outcome, Failure):
            run.fail(star, outcome, "its light curve is written, but was not searched: ")
            outcome = None
        rows, warnings = outcome or ([], [])
        if rows:
            run.state.publish(report(star))
        elif receipt.candidates:  # an earlier search's
            (run.job.output / report(star)).unlink(missing_ok=True)
        searched = origin(receipt) if outcome else ""
        run.state.amend(star.result, replace(receipt, searched=searched, candidates=rows, search_warnings=warnings))

    listed = [
        {"id": star.target and star.target.key, "file": star.file, "signal": number, "report": report(star)}
        | {"offset": star.target.mission.time_offset if star.target else 0.0}
        | {"target": star.target, "span": receipt.row["step"] * receipt.row["cadences"]}
        | row
        for star, receipt in run.finished(stars)
        for number, row in enumerate(receipt.candidates, 1)
    ]
    listed = [*_compared(listed)]
    write_table(run.state, listed)
    run.state.remember("search", (list(vars(scope).values()), False))
    return listed


def _word(row: dict[str, Any]) -> str:
    """A star, in a list that spaces divide."""
    return str(row["id"] if isinstance(row["id"], int) else row["file"])


def _compared(rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """With what the other stars' signals say of each."""
    for row, others, (time, at_once) in zip(rows, sharing(rows), shared_events(rows), strict=True):
        names = list(dict.fromkeys(_word(rows[other]) for other in [*at_once, *others]))
        row = row | {"shared_with": " ".join(names[:_MOST_NAMED]) + " ..." * (len(names) > _MOST_NAMED)}
        if at_once:
            row["verdict"] = ARTEFACT if row["verdict"] in (PLANET, SINGLE) else row["verdict"]
            row["reasons"] = f"{len(names)} other stars dim at time {time:.2f} too | alone, {row['reasons']}"
        elif names:
            row["reasons"] += f" | {len(names)} other star{'s share' if names[1:] else ' shares'} its ephemeris"
        yield row
