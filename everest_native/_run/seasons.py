"""Gives each of a run's files its light curve in the output folder, unless an earlier run has."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .._api.neighbors import neighbors_of
from .._base.errors import EverestError
from .._base.missions import K2, TESS
from .._base.output_names import result_name
from .._campaign.analysis import figures_of
from .._campaign.inputs import StarFile
from .._campaign.pool import Failure, attempt
from .._campaign.state import Receipt, State, digest, key
from .._curves.record import CurveOptions, read_curve
from .._io.fits_reader import peek
from .._io.host import Host
from .._io.target import Target, mission_of
from .._model.candidates import Entry, index_folder, ranked
from .._model.fit import fit
from .._model.loading import CURVE, RESULT, kind_of, load, open_record
from .._model.neighbors import Supply
from .._model.options import NeighborChoice
from .._pixels.magnitude_bound import with_host
from .._result.record import Record, check_is_whole
from .._result.write import check_replaceable, write_record
from .._version import __version__
from .options import Options
from .targets import Source


def target_in(path: Path) -> Target | None:
    header = peek(path)
    return Target.from_header(header) if header and mission_of(header) else None


def _result_of(source: Source, state: State) -> str:
    """Files of one name in different folders must not share a result. Nor may a file be its own."""
    owners, name = state.recall("results") or {}, result_name(source.path)
    is_itself = (state.output / name).exists() and source.path.exists() and source.path.samefile(state.output / name)
    if is_itself or owners.setdefault(name.casefold(), str(source.path)) != str(source.path):
        name = name.replace("_everest.fits", f"-{key(str(source.path))[:6]}_everest.fits")
    state.remember("results", owners)
    return name


def season_of(source: Source, tic: Host | None, state: State, options: Options, say: Any) -> StarFile:
    result = _result_of(source, state)
    season = StarFile(str(source.path), result, None, None, source.error)
    if not source.error:
        target = target_in(source.path)
        host = _host(options.host, tic, target)
        settings = replace(options.settings, threads=1, progress=False)
        chosen = settings, options.picks_model, options.aperture.kind, host, options.wanted.mission
        wanted = key(__version__, digest(source.path), chosen, _neighbor_census(source, target, options))
        receipt = state.receipt(result)
        # Neighbours that the archive withheld may be there now.
        retry = receipt and any(each.code == "neighbor_search" for each in receipt.warnings)
        season.reused = receipt is not None and receipt.fit == wanted and not retry
        if not season.reused:
            say(f"  working on {source.title or source.path.name}")
            outcome = attempt(partial(_make, source, host, wanted, result, state, options))
            if isinstance(outcome, Failure):
                season.error = outcome.reason.removeprefix(f"{source.path}: ")
            else:
                state.install(result, outcome)
        season.fitted = not season.error
    return with_entry(season, state)


def _host(given: Host | None, tic: Host | None, target: Target | None) -> Host | None:
    """The user's size of the star goes before the TIC's, but must not cost its magnitude and proper motion."""
    if tic is None:
        return given
    tic = tic if target is None or target.mission is TESS else replace(tic, magnitude=None)  # of another band
    if given is None:
        return tic
    sized = given if given.radius or given.density else replace(tic, limb_darkening=given.limb_darkening)
    magnitude, motion = given.magnitude or tic.magnitude, given.proper_motion or tic.proper_motion
    return replace(sized, magnitude=magnitude, proper_motion=motion)


def with_entry(season: StarFile, state: State) -> StarFile:
    """A table has no header, but its result does."""
    path = state.output / season.result if season.fitted else Path(season.file)
    target = target_in(path)
    return replace(season, entry=Entry(path, target, season.fitted) if target else None)


def _neighbor_census(source: Source, target: Target | None, options: Options) -> object:
    """Changes whenever the neighbours may have."""
    wanted = options.neighbors
    folder = wanted.folder or (None if source.alone else source.path.parent)
    if wanted.files is not None:
        return [digest(each) if isinstance(each, Path) else os.urandom(8) for each in wanted.files]
    if target is None or folder is None or _kind_if_readable(source.path) in (CURVE, RESULT):
        return wanted.count
    usable = ranked(target, target.mode == "short", index_folder(folder), options.settings.seed)
    pixels = [entry.path for entry in usable if not entry.path.name.endswith("_everest.fits")]
    return wanted.count, [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in pixels]


def _kind_if_readable(path: Path) -> str | None:
    """None for a damaged file, whose fit will say what is wrong."""
    try:
        return kind_of(path)
    except EverestError:
        return None


def _make(source: Source, host: Host | None, wanted: str, result: str, state: State, options: Options) -> Receipt:
    check_replaceable(state.output / result, [source.path])
    kind = kind_of(source.path)
    if kind == CURVE:
        record = read_curve(source.path, CurveOptions(mission=options.wanted.mission, host=host))
    elif kind == RESULT:
        check_is_whole(record := open_record(source.path))
        record.photometry = with_host(record.photometry, host)
    else:
        record = _detrend(source, host, options)
    write_record(record, state.scratch / result)
    return Receipt(digest(state.scratch / result), wanted, figures_of(record))


def _detrend(source: Source, host: Host | None, options: Options) -> Record:
    settings, wanted = options.settings, options.neighbors
    loaded = load(source.path, options.aperture, host=host)
    target, home = loaded.star.target, _NoNeighbors() if source.alone else None
    if source.from_archive and target.mission is K2 and target.season is not None:
        home = _k2_neighbors(target, wanted)
    record = fit(loaded, neighbors_of(loaded, wanted, settings, home), (), settings)
    if options.picks_model and any(each.code == "fast_variable" for each in record.warnings):
        settings = replace(settings, model="jPLD")
        record = fit(loaded, neighbors_of(loaded, wanted, settings, home), (), settings)
    return record


class _NoNeighbors:
    parallel = False

    def candidates(self, star: Any, seed: int) -> list[Entry]:
        return []

    def load(self, path: Path) -> Any:
        raise AssertionError("there are no candidates")


def _k2_neighbors(target: Target, wanted: NeighborChoice) -> Any:
    from .._archive.client import Client
    from .._archive.neighbors import ArchiveSupply
    from .._archive.products import pixel_product

    supply: Supply = ArchiveSupply(
        Client(False), pixel_product(target.mode or "long"), target.season or 0, wanted.count
    )
    return supply
