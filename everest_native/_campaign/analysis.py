"""The steps after the fit, as `campaign` and `run` take them. They give plain values, which a receipt can hold."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.warnings import CodedWarning, collecting_warnings, warn
from .._fitting.outcome import Outcome
from .._fitting.tables import planet_rows, time_rows
from .._pages.pictures import curve_pictures, fold_picture
from .._planets.ephemeris import parse_planets
from .._result.record import Record
from .._search.candidate import Candidate, planets_among
from .._search.options import Scope
from .._search.rotation import find_rotation
from .._search.rows import as_row
from .._search.vetting import search_records

DRAWING = threading.Lock()  # matplotlib's settings are global, and a Dask worker may have several threads
_FEW_EVENTS = 2  # a signal of no more rests on each of them, so their times are compared with other stars'


class Analysis(NamedTuple):
    scope: Scope
    fit: bool  # whether the planet candidates are fitted
    seed: int
    threads: int = 1
    progress: bool | None = False


def figures_of(record: Record) -> dict[str, Any]:
    """For the summary and the pages, and what the CBVs' grid is made from."""
    star = record.photometry
    outliers = int(star.usable[record.outmask].sum())
    level = np.median(star.pixels.sum(axis=1)[star.usable])
    return {
        "aperture_mag": float(12 - 2.5 * np.log10(level / star.target.mission.flux_at_12)) if star.has_pixels else None,
        "magnitude": star.host.magnitude or star.target.magnitude,
        "model": record.model,
        "cdpp_raw": record.cdppr,
        "cdpp": record.cdpp,
        "cdpp_validation": record.cdppv,
        "depth_kept": record.depth_kept,
        "crowding": star.stamp.crowding,
        "cadences": len(star.time),
        "usable": int(star.usable.sum() - star.usable[record.foreignmask].sum()) - outliers,
        "outliers": outliers,
        "saturated": int(star.stamp.saturated),
        "neighbors": len(record.neighbors),
        "neighbor_ids": " ".join(f"{star.target.mission.catalogue}{n}" for n in record.neighbors),
        "planets": len(record.planets),
        "warnings": record.warnings,
        "step": star.step,
        "numbered": bool(star.numbered),
        "joins": np.asarray(record.breakpoints)[:-1].tolist(),
        "pictures": curve_pictures(record),
        **rotation_of([record], 1),
    }


def rotation_of(records: Sequence[Record], threads: int) -> dict[str, Any]:
    try:
        found = find_rotation(records, threads)
    except InputError:  # too few cadences, of which the fit has warned
        return {}
    names = ("period", "period_err", "amplitude", "false_alarm", "warnings")
    return {f"rotation_{name}": getattr(found, name) for name in names}


def signals_of(
    records: Sequence[Record], wanted: Analysis, report: Path
) -> tuple[list[dict[str, Any]], list[CodedWarning]]:
    """The rows of one star's candidates, and the warnings. The report is drawn if there are any."""
    with collecting_warnings() as warnings:
        outcome = search_records(records, wanted.scope, wanted.threads, wanted.progress)
    with collecting_warnings() as later:
        fitted, fits = _fit_planets(records, outcome.candidates, wanted) if wanted.fit else (None, {})
    if outcome.candidates:
        with DRAWING:
            from .._plots.figure import save_pages
            from .._plots.planets import planet_pages
            from .._plots.report import report_pages

            save_pages(report_pages(outcome) + (planet_pages(fitted, later) if fitted else []), report)
    rows = []
    for i, (candidate, finding) in enumerate(zip(outcome.candidates, outcome.findings.found, strict=True)):
        events = finding.events.time.tolist() * (len(finding.events.time) <= _FEW_EVENTS)
        picture = fold_picture(outcome.findings, finding)
        rows.append(as_row(candidate) | {"events": events, "picture": picture} | fits.get(i, {}))
    return rows, list(dict.fromkeys(warnings + later))


def _fit_planets(
    records: Sequence[Record], found: list[Candidate], wanted: Analysis
) -> tuple[Outcome | None, dict[int, dict[str, Any]]]:
    """Also the rows of the tables, by each planet's place among the candidates. A failure costs only the fit."""
    from .._fitting.fit import fit

    planets, others = planets_among(found)
    if not planets:
        return None, {}
    try:
        ephemerides = parse_planets(planets), parse_planets(others)
        outcome = fit(records, *ephemerides, None, wanted.seed, wanted.threads, wanted.progress)
    except InputError as error:
        warn("not_fitted", f"its planet candidates were not fitted: {error}")
        return None, {}
    times = time_rows(outcome)
    return outcome, {
        found.index(planet): {"fit": row, "times": [each for each in times if each["planet"] == row["planet"]]}
        for planet, row in zip(planets, planet_rows(outcome), strict=True)
    }
