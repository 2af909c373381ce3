"""Which files could serve as a star's neighbours, and in what order, without reading any of them whole."""

import hashlib
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from .._base.errors import InputError
from .._base.missions import mission_named
from .._io.fits_reader import peek
from .._io.header import Header
from .._io.target import Target
from .magnitude_estimate import apparent_magnitude

_FAINTEST = 3.0  # magnitudes beyond the preferred range; fainter stars add more noise than they explain
_MOST_ESTIMATED = 200  # cutouts of one CCD and sector; ten good ones are among so many
_OTHER_CCD = 3.0  # magnitudes that such a cutout loses in rank, since its motion is another
_SETTLED = 2.5  # seconds; FAT counts in steps of two
_MOST_REMEMBERED = 60_000  # headers: the largest campaign, in some 50 MB
_SUFFIXES = (".fits", ".fit", ".fts", ".gz", ".fz")


@dataclass(frozen=True)
class Entry:
    """A file, as far as its primary header tells."""

    path: Path
    target: Target
    detrended: bool  # an EVEREST file rather than a target pixel file
    estimate: float | None = None  # a cutout's magnitude by its pixels, fainter if it is blended


def index_folder(folder: Path) -> list[Entry]:
    """The folder's FITS files from a known mission, in order of name."""
    try:
        names = sorted(name for name in os.listdir(folder) if name.lower().endswith(_SUFFIXES))
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read: {error.strerror}") from None
    copies = {f"{name}.fz" for name in names}  # fpack leaves the original beside its own file
    paths = [folder / name for name in names if name not in copies]
    return _with_estimates([entry for path in paths if (entry := _entry(path, _edition(path)))])


def _edition(path: Path) -> object:
    """What changes whenever the file does. Time stamps are coarse, so a file that is seconds old equals nothing."""
    try:
        status = path.stat()
    except OSError:
        return object()
    if time.time() - max(status.st_mtime, status.st_ctime) < _SETTLED:
        return object()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(_MOST_REMEMBERED)
def _entry(path: Path, edition: object) -> Entry | None:
    """None for an unrelated file. A loop over a folder's stars reads each header once."""
    header = peek(path) or Header()
    try:
        return Entry(path, Target.from_header(header), "VERSION" in header)
    except InputError:
        return None


@lru_cache(4 * _MOST_ESTIMATED)
def _estimate(path: Path, mission: str, edition: object) -> float | None:
    return apparent_magnitude(path, mission_named(mission))


def _with_estimates(entries: list[Entry]) -> list[Entry]:
    """With `estimate` for the cutouts, or in a large folder for a sample that new files hardly change."""
    groups: dict[object, list[Entry]] = {}
    for entry in entries:
        if entry.target.mission.cutouts and entry.target.magnitude is None and not entry.detrended:
            groups.setdefault((entry.target.season, entry.target.group), []).append(entry)
    estimates = {
        entry.path: _estimate(entry.path, entry.target.mission.name, _edition(entry.path))
        for group in groups.values()
        for entry in sorted(group, key=lambda entry: _draw(entry.target, 0))[:_MOST_ESTIMATED]
    }
    return [replace(entry, estimate=estimates[entry.path]) if entry.path in estimates else entry for entry in entries]


def _draw(star: Target, seed: int) -> bytes:
    return hashlib.blake2b(f"{seed} {star.id or star.position}".encode(), digest_size=8).digest()


def ranked(target: Target, short_cadence: bool, entries: Iterable[Entry], seed: int) -> list[Entry]:
    """The files that could serve the target, best first.

    Stars in the preferred magnitudes come first, those on the target's module before the others, in an
    order drawn from the seed. That order does not depend on the target or on which other files exist, so
    a module's stars share their neighbours, and a new file displaces at most one. Cutouts go by their pixels.
    """
    low, high = target.mission.preferred_magnitudes(short_cadence)

    def rank(entry: Entry) -> tuple[float, bool, bytes, bool]:
        other = entry.target
        outside = _FAINTEST if other.magnitude is None else max(low - other.magnitude, other.magnitude - high, 0)
        elsewhere, outside = other.group != target.group, np.ceil(outside)
        if entry.estimate is not None:
            outside = max(entry.estimate - high, 0) + _OTHER_CCD * elsewhere
        elif other.magnitude is None and other.mission.cutouts:
            outside = 2 * _FAINTEST  # after the cutouts that were seen to be of use
        return outside, elsewhere, _draw(other, seed), entry.detrended

    return sorted(suitable(target, short_cadence, entries), key=rank)


def suitable(target: Target, short_cadence: bool, entries: Iterable[Entry]) -> Iterator[Entry]:
    """Other stars of the target's season and cadence that are bright enough."""
    faintest = max(target.mission.preferred_magnitudes(short_cadence)[1] + _FAINTEST, (target.magnitude or 0) + 0.5)
    for entry in entries:
        other = entry.target
        same_mode = None in (other.mode, target.mode) or other.mode == target.mode
        bright = (other.magnitude or 0) <= faintest
        if same_mode and bright and same_season(target, other) and not _overlapping(target, other):
            yield entry


def _overlapping(target: Target, other: Target) -> bool:
    """Whether the other's pixels may hold the target's light, or that of a star that is blended with it."""
    least = target.mission.neighbor_separation
    return other.same_star(target) or (least > 0 and target.separation(other) < least)


def same_season(a: Target, b: Target) -> bool:
    if a.mission != b.mission:
        return False
    return None in (a.season, b.season) or a.season in (b.season, b.whole_season) or b.season == a.whole_season
