"""The real stars, searched blind."""

from collections.abc import Iterator
from pathlib import Path

from scoring import data, table
from scoring.run import Run

import everest_native as everest

from .hosts import FLARE_STAR

_BINARY = 221312395


def _rows(run: Run, path: Path) -> Iterator[tuple[object, ...]]:
    fifth = [epic for epic in data.LONE if str(epic) in path.name]
    star = everest.detrend(path, neighbors=data.bright_files(fifth[0]) if fifth else 0, **run.tested)
    found = star.search(threads=1)
    for c in found:
        period = f"{c.period:.5f}" if c.period else f"at {c.t0:.2f}"
        figures = (f"{1e6 * c.depth:,.0f}", f"{c.snr:.1f}", f"{c.false_alarm:.1g}")
        yield star.id, period, *figures, c.verdict, c.reasons[0]
    if not found:
        yield star.id, *[""] * 4, "nothing", ""


def report(run: Run, folder: Path) -> None:
    paths = [data.star_file(epic) for epic in (*data.LONE, FLARE_STAR, _BINARY)]
    paths += data.kepler_hosts()
    table.heading("Real stars", "Star", "Period", "Depth, ppm", "snr", "False alarm", "Verdict", "First reason")
    for row in run.each(_rows, paths):
        table.row(*row)
