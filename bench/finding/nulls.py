"""How often simulated stars without planets give a detection, of any verdict."""

import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scoring import shapes, table
from scoring.run import Run

from .population import members

_TUNING, _HELD_OUT = range(100, 110), range(200, 220)  # the fields' seeds
_ACTIVE = range(252, 260)
_LIMITS = (0.001, 0.01, 0.03, 0.1)


def _alarms(folder: Path, run: Run, seed: int) -> Iterator[tuple[str, str, float, bool]]:
    """Each star's kind and mission, its lowest false alarm, and whether vetting passes a signal of it."""
    kept = folder / f"nulls-{seed}.pickle"
    if seed in _TUNING and kept.exists():
        stars = pickle.loads(kept.read_bytes())
    else:
        stars = [
            (member.kind, member.fit(shapes.steady, **run.tested).star) for member in members(seed, seed in _ACTIVE)
        ]
        if seed in _TUNING:
            kept.write_bytes(pickle.dumps(stars))
    for kind, star in stars:
        found = star.search(false_alarm=_LIMITS[-1], threads=1)
        strict = star.search(threads=1) if found else found  # the default limit, exactly as a user has it
        lowest = min((c.false_alarm for c in strict or found), default=1.0)
        passed = any(c.verdict in ("planet candidate", "single event") for c in strict)
        yield (
            kind,
            star._record.photometry.target.mission.name,
            lowest if strict else max(lowest, 1.001 * _LIMITS[1]),
            passed,
        )


def _report(run: Run, folder: Path, seeds: range) -> None:
    kinds, missions, lowest, passed = map(np.array, zip(*run.each(partial(_alarms, folder), seeds), strict=True))
    limits = [f"At {limit:g}" for limit in _LIMITS]
    table.heading("Per cent of stars with a detection", "Stars", "Number", *limits, "At 0.01, and passed by vetting")
    groups = {"all": lowest >= 0} | {name: labels == name for labels in (kinds, missions) for name in np.unique(labels)}
    for name, rows in groups.items():
        shares = [*(np.mean(lowest[rows] <= limit) for limit in _LIMITS), passed[rows].mean()]
        table.row(name, rows.sum(), *(f"{100 * share:.1f}" for share in shares))


report, report_tuning, report_active = (partial(_report, seeds=seeds) for seeds in (_HELD_OUT, _TUNING, _ACTIVE))
