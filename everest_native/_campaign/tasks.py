"""What a worker does to one star. Results go to the run's scratch folder."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.output_names import candidates_name
from .._base.warnings import CodedWarning, collecting_warnings, warn
from .._cbv.sysrem import Basis, Curve
from .._fitting.outcome import Outcome
from .._fitting.tables import planet_rows, time_rows
from .._io.host import Host
from .._model.fit import fit
from .._model.loading import load, open_record
from .._model.neighbors import gather
from .._model.options import NeighborChoice
from .._planets import Planet
from .._planets.ephemeris import parse_planets
from .._result.record import Record, check_has_pixels, without_pixels
from .._result.write import check_replaceable, write_record
from .._search.candidate import Candidate, planets_among
from .._search.options import Scope
from .._search.rows import as_row
from .._search.vetting import search_records
from .._version import __version__
from . import neighbors
from .job import Job
from .neighbors import Needs
from .state import Receipt, digest, key

Masks = Sequence[Sequence[float]]  # t0, period and duration of each planet


class Known(NamedTuple):
    """What the user's tables say of one star."""

    planets: Masks = ()
    host: Host | None = None


_FEW_EVENTS = 2  # a signal of no more rests on each of them, so their times are compared with other stars'
_DRAWING = threading.Lock()  # matplotlib's settings are global, and a Dask worker may have several threads


def own_key(job: Job, checksum: str | None, known: Known) -> str:
    """All that the star's file depends on, its neighbours aside."""
    masks = [[float(value) for value in planet] for planet in known.planets]
    options = job.settings, job.aperture.kind, job.neighbors, *[job.scope, job.fit] * job.lean
    return key(__version__, options, checksum, masks, known.host)


def detrend(
    job: Job, file: str, checksum: str | None, result: str, known: Known, earlier: str | None, threads: int
) -> Receipt | Needs | None:
    """None if the fit would be the `earlier` one again."""
    settings, source = job.settings, job.folder / file
    check_replaceable(job.output / result, [source])
    loaded = load(source, job.aperture, settings.quality_bitmask, False, known.host)
    job.check_unchanged(file, checksum)
    try:
        chosen = gather(loaded, NeighborChoice(job.neighbors), settings, neighbors.PreparedSupply(job))
    except neighbors.UnpreparedError as error:
        return error.needs
    fit_key = key(own_key(job, checksum, known), neighbors.digests(job, chosen.paths))
    if fit_key == earlier:
        return None

    record = fit(loaded, chosen, [Planet(*planet) for planet in known.planets], replace(settings, threads=threads))
    write_record(without_pixels(record) if job.lean else record, job.scratch / result)
    job.save_arrays(job.curve(fit_key), vars(Curve.from_record(record)))
    receipt = Receipt(digest(job.scratch / result), fit_key, _row(record))
    if job.scope is None:
        return receipt
    try:
        rows, warnings = _search(job, record, job.scope, candidates_name(Path(file)))
    except InputError as error:  # the light curve is valid all the same
        rows, warnings = [], [CodedWarning("not_searched", f"it was not searched: {error}")]
    return replace(receipt, searched=search_key(job, fit_key, job.scope), candidates=rows, search_warnings=warnings)


def search_key(job: Job, fit_key: str, scope: Scope) -> str:
    return key(__version__, fit_key, scope, job.fit)


def _row(record: Record) -> dict[str, Any]:
    """The summary's figures, and what the CBVs' grid is made from."""
    star = record.photometry
    outliers = int(star.usable[record.outmask].sum())
    level = np.median(star.pixels.sum(axis=1)[star.usable])
    return {
        "aperture_mag": float(12 - 2.5 * np.log10(level / star.target.mission.flux_at_12)),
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
    }


def correct(job: Job, result: str, basis: Basis | None) -> str | None:
    """Write the light curve again with these CBVs, or without any. Returns the new file's digest."""
    record = open_record(job.output / result)
    if basis:
        basis.apply(record)
    else:
        record.cbv, record.cbv_breakpoints, record.cbv_prior, record.fcor = None, None, None, record.flux
    write_record(record, job.scratch / result)
    return digest(job.scratch / result)


def search(job: Job, result: str, scope: Scope, report: str) -> tuple[list[dict[str, Any]], list[CodedWarning]]:
    """The star's candidates, whose report is drawn if there are any, and the search's warnings."""
    return _search(job, open_record(job.output / result), scope, report)


def _search(job: Job, record: Record, scope: Scope, report: str) -> tuple[list[dict[str, Any]], list[CodedWarning]]:
    with collecting_warnings() as warnings:
        outcome = search_records([record], scope, 1)
    with collecting_warnings() as later:
        fitted, fits = _fit_planets(record, outcome.candidates, job.settings.seed) if job.fit else (None, {})
    if outcome.candidates:
        with _DRAWING:
            from .._plots.planets import planet_pages
            from .._plots.report import write_report

            write_report(outcome, job.scratch / report, planet_pages(fitted, later) if fitted else [])
    few = [each.events.time.tolist() * (len(each.events.time) <= _FEW_EVENTS) for each in outcome.findings.found]
    rows = [as_row(each) | {"events": few[i]} | fits.get(i, {}) for i, each in enumerate(outcome.candidates)]
    return rows, warnings + later


def _fit_planets(record: Record, found: list[Candidate], seed: int) -> tuple[Outcome | None, dict[int, dict[str, Any]]]:
    """Also the rows of the tables, by each planet's place among the candidates. A failure costs only the fit."""
    from .._fitting.fit import fit as fit_planets

    planets, others = planets_among(found)
    if not planets:
        return None, {}
    try:
        outcome = fit_planets([record], parse_planets(planets), parse_planets(others), None, seed, 1, False)
    except InputError as error:
        warn("not_fitted", f"its planet candidates were not fitted: {error}")
        return None, {}
    times = time_rows(outcome)
    return outcome, {
        found.index(planet): {"fit": row, "times": [each for each in times if each["planet"] == row["planet"]]}
        for planet, row in zip(planets, planet_rows(outcome), strict=True)
    }


def draw(job: Job, result: str, name: str) -> None:
    with _DRAWING:
        from .._plots import write_dvs

        check_has_pixels(record := open_record(job.output / result))
        write_dvs(record, job.scratch / name)
