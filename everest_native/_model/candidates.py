"""Which files could serve as a star's neighbours, and in what order, by their first headers alone."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._base.errors import InputError
from .._io.fits_reader import peek
from .._io.header import Header
from .._io.target import Target

_FAINTEST = 3.0  # magnitudes beyond the preferred range; fainter stars add more noise than they explain
_SUFFIXES = (".fits", ".fit", ".fts", ".gz", ".fz")


@dataclass(frozen=True)
class Entry:
    """A file, as far as its primary header tells."""

    path: Path
    target: Target
    detrended: bool  # an EVEREST file rather than a target pixel file


def index_folder(folder: Path) -> list[Entry]:
    """The folder's FITS files from a known mission, in order of name."""
    try:
        names = sorted(name for name in os.listdir(folder) if name.lower().endswith(_SUFFIXES))
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read: {error.strerror}") from None
    entries = []
    copies = {f"{name}.fz" for name in names}  # fpack leaves the original beside its own file
    for name in (name for name in names if name not in copies):
        path = folder / name
        header = peek(path) or Header()
        try:
            entries.append(Entry(path, Target.from_header(header), "VERSION" in header))
        except InputError:
            continue  # an unrelated file
    return entries


def ranked(target: Target, short_cadence: bool, entries: Iterable[Entry], seed: int) -> list[Entry]:
    """The files that could serve the target, best first.

    Stars in the preferred magnitudes come first, those on the target's module before the others, in an
    order drawn from the seed. That order does not depend on the target or on which other files exist, so
    a module's stars share their neighbours, and a new file displaces at most one.
    """
    low, high = target.mission.preferred_magnitudes(short_cadence)

    def rank(entry: Entry) -> tuple[float, bool, bytes, bool]:
        other = entry.target
        outside = _FAINTEST if other.magnitude is None else max(low - other.magnitude, other.magnitude - high, 0)
        draw = hashlib.blake2b(f"{seed} {other.id or other.position}".encode(), digest_size=8).digest()
        return np.ceil(outside), other.group != target.group, draw, entry.detrended

    return sorted(suitable(target, short_cadence, entries), key=rank)


def suitable(target: Target, short_cadence: bool, entries: Iterable[Entry]) -> Iterator[Entry]:
    """Other stars of the target's season and cadence that are bright enough."""
    faintest = max(target.mission.preferred_magnitudes(short_cadence)[1] + _FAINTEST, (target.magnitude or 0) + 0.5)
    for entry in entries:
        other = entry.target
        same_mode = None in (other.mode, target.mode) or other.mode == target.mode
        bright = (other.magnitude or 0) <= faintest
        if same_mode and bright and same_season(target, other) and not other.same_star(target):
            yield entry


def same_season(a: Target, b: Target) -> bool:
    if a.mission != b.mission:
        return False
    return None in (a.season, b.season) or a.season in (b.season, b.whole_season) or b.season == a.whole_season
