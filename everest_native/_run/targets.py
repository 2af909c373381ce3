"""Turns what the user gave into files, downloading what is needed."""

import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .._api.everest import Everest
from .._api.seasons import is_one_season
from .._archive import by_name, mast
from .._base.convert import as_path, is_search_result
from .._base.errors import EverestError, InputError, naming
from .._base.output_names import result_name
from .._base.warnings import warn
from .._campaign.fitting import PLANETS, TIMES
from .._campaign.state import CANDIDATES, SUMMARY, State, digest, key
from .._curves.record import CurveOptions, read_curve
from .._io.host import Host
from .._io.pixel_file import from_hdus
from .._result.write import write_record
from .options import Options

_DATA_FILE = re.compile(r"[^.].*\.((fits?|fts)(\.gz|\.fz)?|e?csv|tsv|txt|dat|tbl|vot)", re.IGNORECASE | re.DOTALL)
_INPUTS = "inputs"  # the folder for what was given in memory


@dataclass
class Source:
    """One season's file."""

    path: Path
    title: str = ""
    error: str = ""  # why it is not there
    alone: bool = False  # the files beside it are not its neighbours
    from_archive: bool = False


@dataclass
class Request:
    """A name with its files; or the files of one folder; or all the other files."""

    name: str = ""
    sources: list[Source] = field(default_factory=list)
    host: Host | None = None  # the TIC's
    error: EverestError | None = None


def flatten(targets: Any) -> list[Any]:
    """Names become `str`, and paths `Path`. Nothing is read yet but the names of the files."""
    if hasattr(targets, "ra") and hasattr(targets, "icrs"):  # a SkyCoord
        return [f"{each.ra.deg:.6f} {each.dec.deg:+.6f}" for each in targets.icrs.reshape(-1)]
    if isinstance(targets, int | np.integer) and not isinstance(targets, bool) and targets > 0:
        return [str(targets)]
    if isinstance(targets, str | os.PathLike):
        if isinstance(targets, str) and not targets.strip():
            raise InputError("a target is empty, but must be a star's name, a file or a folder")
        is_number = isinstance(targets, str) and targets.isdigit() and not os.path.isfile(targets)
        if os.path.exists(path := as_path(targets)) and not is_number:
            return [path.absolute()]
        if not isinstance(targets, str) or os.sep in targets or _DATA_FILE.fullmatch(targets):
            raise InputError(f"{targets}: no such file or folder. Check the path")
        return [" ".join(targets.split())]
    if is_search_result(targets) or is_one_season(targets):
        return [targets]
    if isinstance(targets, bytes) or not np.iterable(targets):
        raise InputError(f"a target is {targets!r}, but must be a star's name, a file, a folder or a light curve")
    return [each for item in targets for each in flatten(item)]


def requests(given: list[Any], state: State, options: Options, say: Callable[[str], None]) -> Iterator[Request]:
    """Each name is downloaded only when its turn comes."""
    loose = Request()
    for each in given:
        if isinstance(each, str):
            yield _by_name(each, state, options, say)
        elif isinstance(each, Path) and each.is_dir():
            yield _of_folder(each, state.output)
        elif is_search_result(each):
            if not len(each):
                raise InputError("the search result is empty, so there is nothing to download")
            loose.sources += _downloaded("the search result", mast.products(each), say)
        else:
            loose.sources.append(Source(each) if isinstance(each, Path) else _stored(each, state, options))
    if loose.sources:
        yield loose


def _of_folder(folder: Path, output: Path) -> Request:
    try:
        names = sorted(name for name in os.listdir(folder) if _DATA_FILE.fullmatch(name) and (folder / name).is_file())
    except OSError as error:
        return Request(str(folder), error=InputError(f"{folder}: the folder cannot be read: {error.strerror}"))
    ours = {result for name in names if (result := result_name(Path(name))) != name}
    ours |= {SUMMARY, CANDIDATES, PLANETS, TIMES} if os.path.samefile(folder, output) else set()
    if sources := [Source(folder / name) for name in names if name not in ours]:
        return Request(sources=sources)
    empty = f"{folder}: there are no pixel files or light curves in this folder. Subfolders are not searched"
    return Request(str(folder), error=InputError(empty))


def _by_name(name: str, state: State, options: Options, say: Callable[[str], None]) -> Request:
    """The archive is always asked, since TESS adds sectors. Its last answer serves when it gives none."""
    wanted = options.wanted
    topic = f"name-{key(name.lower(), wanted.mission and wanted.mission.name, wanted.seasons, wanted.cadence)}"
    earlier = state.recall(topic)
    try:
        name = by_name.with_catalogue(name, wanted.mission)
        with naming(name):
            found = by_name.look_up(name, wanted, needs_tic=earlier is not None)
    except InputError as error:
        return Request(name, error=error)
    except EverestError as error:
        if earlier is None:
            return Request(name, error=EverestError(f"{name}: {error}"))
        warn("archive_unavailable", f"{name}: the files of the last run are used, and new seasons are not: {error}")
        listed = [mast.Product(title, Path(path), 0) for title, path in earlier["files"]]
        found = by_name.Found(listed, earlier["host"] and Host(**earlier["host"]))
    files = [(each.title, str(each.path)) for each in found.products]
    state.remember(topic, {"files": files, "host": found.host and vars(found.host)})
    return Request(name, _downloaded(name, found.products, say), found.host)


def _downloaded(name: str, products: list[mast.Product], say: Callable[[str], None]) -> list[Source]:
    missing = [each for each in products if not mast.is_cached(each)]
    size = f"{len(missing)} to download, about {max(sum(each.size for each in missing) / 1e6, 1):,.0f} MB"
    say(f"{name}: {len(products)} file{'s' * (len(products) != 1)}; {size if missing else 'nothing to download'}")
    sources = []
    for product in products:
        sources.append(Source(product.path, product.title, alone=True, from_archive=True))
        try:
            if any(product is each for each in missing):
                say(f"  downloading {product.title}")
                mast.download(product)
        except EverestError as error:
            sources[-1].error = str(error)
    return sources


def _stored(given: Any, state: State, options: Options) -> Source:
    """An object in memory as a file, named by its contents, so that a later run knows it again."""
    draft = state.scratch / "given.fits"
    if hasattr(given, "pipeline_mask"):
        primary = from_hdus(given.hdu, False, getattr(given, "targetid", None)).headers.primary
        hdus = fits.HDUList([fits.PrimaryHDU(header=primary), *(hdu.copy() for hdu in given.hdu[1:])])
        hdus.writeto(stream := io.BytesIO(), output_verify="silentfix+ignore")
        draft.write_bytes(stream.getvalue())
    elif isinstance(given, Everest):
        write_record(given._consistent(), draft)
    else:
        write_record(read_curve(given, CurveOptions(mission=options.wanted.mission)), draft)
    (state.output / _INPUTS).mkdir(exist_ok=True)
    path = state.output / _INPUTS / f"given-{key(digest(draft))[:10]}.fits"
    draft.replace(path)
    return Source(path, alone=True)
