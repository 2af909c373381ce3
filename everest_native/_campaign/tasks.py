"""What a worker does to one star. Results go to the run's scratch folder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._base.errors import InputError
from .._base.output_names import candidates_name
from .._base.warnings import CodedWarning
from .._cbv.sysrem import Basis, Curve
from .._io.host import Host
from .._model.fit import fit
from .._model.loading import load, open_record
from .._model.neighbors import gather
from .._model.options import NeighborChoice
from .._planets import Planet
from .._result.record import Record, check_has_pixels, without_pixels
from .._result.write import check_replaceable, write_record
from .._search.options import Scope
from .._version import __version__
from . import neighbors
from .analysis import DRAWING, Analysis, figures_of, signals_of
from .job import Job
from .neighbors import Needs
from .state import Receipt, digest, key

Masks = Sequence[Sequence[float]]  # t0, period and duration of each planet


class Known(NamedTuple):
    """What the user's tables say of one star."""

    planets: Masks = ()
    host: Host | None = None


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
    receipt = Receipt(digest(job.scratch / result), fit_key, figures_of(record))
    if job.scope is None:
        return receipt
    try:
        rows, warnings = _search(job, record, job.scope, candidates_name(Path(file)))
    except InputError as error:  # the light curve is valid all the same
        rows, warnings = [], [CodedWarning("not_searched", f"it was not searched: {error}")]
    return replace(receipt, searched=search_key(job, fit_key, job.scope), candidates=rows, search_warnings=warnings)


def search_key(job: Job, fit_key: str, scope: Scope) -> str:
    return key(__version__, fit_key, scope, job.fit)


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
    return signals_of([record], Analysis(scope, job.fit, job.settings.seed), job.scratch / report)


def draw(job: Job, result: str, name: str) -> None:
    with DRAWING:
        from .._plots import dvs_pages
        from .._plots.figure import save_pages

        check_has_pixels(record := open_record(job.output / result))
        save_pages(dvs_pages(record), job.scratch / name)
