"""Which files of a folder are stars, and which of them have changed."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._base.output_names import result_name
from .._base.warnings import CodedWarning, warn
from .._io.fits_reader import open_fits, peek
from .._io.header import Header
from .._io.target import Target
from .._model.candidates import Entry, index_folder
from .._result.read import FORMAT_KEY
from .._version import __version__
from .peers import PIPELINES, Peer, pipeline
from .pool import Failure, Task
from .state import State, digest, stamp

Runner = Callable[[str, int, Iterable[tuple[Any, Task]]], Iterator[tuple[Any, Any]]]  # title, total, tasks

_FITS_NAME = re.compile(r"[^.].*\.(fits?|fts)(\.gz)?", re.IGNORECASE | re.DOTALL)
_PIXEL_NAME = re.compile(r"(-targ|_tp)\.", re.IGNORECASE)
_STAR, _OTHER = "star", "other"


@dataclass(slots=True)
class StarFile:
    """One input, and one row of the summary."""

    file: str  # its name in the input folder
    result: str  # its light curve's in the output folder
    entry: Entry | None  # None if the header is unreadable
    digest: str | None
    error: str = ""
    warnings: tuple[CodedWarning, ...] = ()  # those that arise from the other stars, and so are not in its light curve
    fitted: bool = False  # its light curve is that of this run's inputs and options
    reused: bool = False  # and an earlier run fitted it

    @property
    def target(self) -> Target | None:
        return self.entry.target if self.entry else None


@dataclass
class Inputs:
    stars: list[StarFile] = field(default_factory=list)  # in order of name
    peers: dict[int, list[Peer]] = field(default_factory=dict)  # by catalogue number


def inspect(path: Path) -> tuple[str, str | None]:
    """The file's kind and digest. It is a star unless it is shown to be something else."""
    try:
        with open_fits(path) as reader:
            primary = reader.header
            extended = reader.next_header() is not None
            columns = reader.column_shapes() if extended else {}
    except InputError:
        return _STAR, digest(path) if path.is_file() else None  # the fit will say what is wrong with it
    if kind := pipeline(columns):
        return kind, digest(path)
    has_pixels = bool(columns.get("FLUX")) or "FRAW" in columns or FORMAT_KEY in primary
    cut_short = not extended and _target(primary) is not None
    return (_STAR, digest(path)) if has_pixels or cut_short or _PIXEL_NAME.search(path.name) else (_OTHER, None)


def _target(header: Header | None) -> Target | None:
    try:
        return Target.from_header(header or Header())
    except InputError:
        return None


def list_folder(folder: Path, output: Path) -> dict[str, Entry | None]:
    """The files that may be stars, in order of name. Results that lie among them are left out."""
    entries = {entry.path.name: entry for entry in index_folder(folder)}
    named = (name for name in os.listdir(folder) if _FITS_NAME.fullmatch(name) and not (folder / name).is_dir())
    names = sorted({*entries, *named})
    in_place = output.is_dir() and os.path.samefile(folder, output)
    results = {result for name in names if (result := result_name(Path(name))) != name or in_place}
    found = {name: entries.get(name) for name in names if name not in results}
    if not found:
        raise no_stars(folder)
    return found


def no_stars(folder: Path) -> InputError:
    return InputError(
        f"{folder}: there are no target pixel files in this folder. Subfolders are not searched, "
        "so name the folder that holds the files, or link them into one"
    )


def list_peers(folders: Sequence[Path]) -> list[Path]:
    """The FITS files in these folders and below them."""
    paths = []
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder. Name one that holds K2SFF or K2SC light curves")
        paths += sorted(path for path in folder.rglob("*") if _FITS_NAME.fullmatch(path.name))
    return paths


def take_stock(folder: Path, listed: dict[str, Entry | None], others: list[Path], state: State, run: Runner) -> Inputs:
    """Sort the folder's files into stars and other pipelines' light curves. `others` can only be the latter."""
    seen, failures = _inspect_all([*(folder / name for name in listed), *others], state, run)
    inputs = Inputs()
    for name, entry in listed.items():
        kind, checksum = seen.get(str(folder / name), (_STAR, None))
        if kind == _STAR:
            error = failures.get(str(folder / name), "")
            inputs.stars.append(StarFile(name, result_name(Path(name)), entry, checksum, error))
    if not inputs.stars:
        raise no_stars(folder)
    _refuse_shared_names(inputs.stars)
    _note_repeats(inputs.stars)

    for name, (kind, checksum) in sorted(seen.items()):
        if kind in PIPELINES and (target := _target(peek(Path(name)))) and target.id:
            inputs.peers.setdefault(target.id, []).append(Peer(kind, Path(name), target, checksum))
    known = {peer.path for group in inputs.peers.values() for peer in group}
    for path in others:
        if path not in known and re.search("k2sff|k2sc", path.name, re.IGNORECASE):
            warn(
                "not_compared",
                f"{path}: this file is damaged or names no star, so it is not compared. Download it again",
            )
    return inputs


def _inspect_all(paths: list[Path], state: State, run: Runner) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """By path: [kind, digest], and why any are missing. Only files that were touched are read."""
    stamps = {str(path): f"{__version__} {stamp(path)}" for path in paths}
    earlier = state.recall("inputs") or {}
    known = {path: earlier[path] for path in stamps if path in earlier and earlier[path][0] == stamps[path]}
    new = [path for path in stamps if path not in known]
    failures = {}
    results = run("indexing", len(new), ((path, partial(inspect, Path(path))) for path in new))
    for count, (path, result) in enumerate(results, 1):
        if isinstance(result, Failure):
            failures[path] = result.reason
        else:
            kind, checksum = result
            # A file that could not be read is looked at again in the next run.
            known[path] = [stamps[path] if checksum or kind == _OTHER else None, kind, checksum]
        if count % 1000 == 0 or count == len(new):
            state.remember("inputs", known)
    return {path: facts[1:] for path, facts in known.items()}, failures


def _refuse_shared_names(stars: list[StarFile]) -> None:
    owners: dict[str, StarFile] = {}
    for star in sorted(stars, key=lambda star: star.entry is None):
        owner = owners.setdefault(star.result.casefold(), star)  # some file systems ignore case
        if owner is not star:
            star.error = f"its light curve would replace that of {owner.file}. Remove or rename one of the two"


def _note_repeats(stars: list[StarFile]) -> None:
    firsts: dict[tuple[Any, ...], StarFile] = {}
    for star in stars:
        if not star.error and (target := star.target) and target.id:
            first = firsts.setdefault((target.mission.name, target.season, target.mode, target.id), star)
            if first is not star:
                star.warnings += (
                    CodedWarning("duplicate_star", f"{first.file} is the same star, so the summary has it twice"),
                )
