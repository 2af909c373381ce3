"""Other stars' pixels as regressors: choosing the stars, and putting them on the target's cadences."""

import hashlib
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._errors import InputError, naming
from ._fits import peek
from ._header import Header
from ._photometry import Photometry, white_noise
from ._record import Record
from ._sources import load as load_star
from ._target import Target
from ._timeline import cadence_length
from ._types import Bools, Floats, Ints

_MOST_CONTAMINATION = 0.01  # 5 magnitudes
_FAINTEST = 3.0  # magnitudes beyond the preferred range; fainter stars add more noise than they explain
_LEAST_COVERAGE = 0.98
_SUFFIXES = (".fits", ".fit", ".fts", ".gz")


@dataclass(frozen=True)
class Entry:
    """A file, as far as its primary header tells."""

    path: Path
    target: Target
    detrended: bool  # an EVEREST file rather than a target pixel file


@dataclass(frozen=True)
class Neighbor:
    """A star's fractional pixel fluxes at its good cadences. It serves any target."""

    path: Path
    target: Target
    time: Floats
    cadn: Ints | None  # the mission's numbers
    fractions: Floats  # (good cadences, pixels); single precision is far below their noise
    objection: str | None  # why it would not be chosen, though it may be used if the user lists it


def index_folder(folder: Path) -> list[Entry]:
    """The folder's FITS files from a known mission, in order of name."""
    try:
        names = sorted(name for name in os.listdir(folder) if name.lower().endswith(_SUFFIXES))
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read: {error.strerror}") from None
    entries = []
    for name in names:
        path = folder / name
        header = peek(path) or Header()
        try:
            entries.append(Entry(path, Target.from_header(header), "VERSION" in header))
        except InputError:
            continue  # an unrelated file
    return entries


def prepare(path: Path) -> Neighbor:
    star = load_star(path)[0]
    flux = star.pixels.sum(axis=1)
    good = np.flatnonzero(star.usable & (flux > 5 * star.flux_err) & (star.flux_err > 0))
    if len(good) < star.usable.sum() / 2:
        raise InputError(f"{path}: the star is too faint to serve as a neighbour. Choose a brighter one")
    # A cosmic ray that the mission missed would print itself on the target.
    level = flux[good]
    above = level[1:-1] - np.maximum(level[:-2], level[2:])
    good = good[~np.r_[False, above > 10 * white_noise(level), False]]
    objection = None
    if star.stamp.contamination > _MOST_CONTAMINATION:
        objection = "another source within 5 magnitudes is in its aperture"
    elif star.stamp.trail_escapes:
        objection = "its bleed trail leaves the stamp"
    with np.errstate(all="ignore"):  # at the cadences that are then left out
        fractions = np.divide(star.pixels, flux[:, None], out=np.empty(star.pixels.shape, np.float32))[good]
    return Neighbor(
        path, star.target, star.time[good], star.cadn[good] if star.numbered else None, fractions, objection
    )


def ranked(target: Target, short_cadence: bool, entries: Iterable[Entry], seed: int) -> list[Entry]:
    """The files that could serve the target, best first.

    Stars in the preferred magnitudes come first, those on the target's module before the others, in an
    order drawn from the seed. That order does not depend on the target or on which other files exist, so
    a module's stars share their neighbours, and a new file displaces at most one.
    """
    mission = target.mission
    low, high = mission.preferred_magnitudes(short_cadence)
    faintest = max(high + _FAINTEST, (target.magnitude or 0) + 0.5)

    def suits(other: Target) -> bool:
        same_mode = None in (other.mode, target.mode) or other.mode == target.mode
        return same_mode and _same_season(target, other) and not other.same_star(target)

    def rank(entry: Entry) -> tuple[float, bool, bytes, bool]:
        other = entry.target
        outside = _FAINTEST if other.magnitude is None else max(low - other.magnitude, other.magnitude - high, 0)
        draw = hashlib.blake2b(f"{seed} {other.id or other.position}".encode(), digest_size=8).digest()
        return np.ceil(outside), other.group != target.group, draw, entry.detrended

    return sorted((e for e in entries if suits(e.target) and (e.target.magnitude or 0) <= faintest), key=rank)


def _same_season(a: Target, b: Target) -> bool:
    if a.mission != b.mission:
        return False
    return None in (a.season, b.season) or a.season in (b.season, b.whole_season) or b.season == a.whole_season


def _keys(star: Photometry, neighbor: Neighbor) -> tuple[Floats, Floats]:
    """The target's and the neighbour's cadences, counted on one scale."""
    if star.numbered and neighbor.cadn is not None:
        return star.cadn.astype(float), neighbor.cadn.astype(float)
    # Cutouts have no numbers. Barycentric times differ by far less than a cadence within a CCD.
    step = star.step
    ours, theirs = star.time / step, neighbor.time / step
    nearest = ours[np.rint(np.interp(theirs, ours, np.arange(len(ours)))).astype(int)]
    return ours, np.where(np.abs(nearest - theirs) < 0.5, nearest, theirs)


def check_match(star: Photometry, neighbor: Neighbor, chosen: Sequence[Neighbor]) -> None:
    """Raise if the neighbour cannot serve this target, beside those already chosen."""
    target, other = star.target, neighbor.target
    if other.same_star(target) or (star.path and os.path.samefile(star.path, neighbor.path)):
        raise InputError("this neighbour is the target itself. Take it off the list")
    if any(other.same_star(earlier.target) or earlier.path == neighbor.path for earlier in chosen):
        raise InputError(f"{other.name} is listed twice as a neighbour. Take one off the list")
    if not _same_season(target, other):
        kind = target.mission.season_key.lower()
        raise InputError(
            f"this neighbour is from {other.mission.name} {other.mission.season_key.lower()} {other.season}, "
            f"and the target from {target.mission.name} {kind} {target.season}. Use stars of the same {kind}"
        )
    if abs(cadence_length(neighbor.time) / star.step - 1) > 0.1:
        raise InputError("this neighbour has another cadence than the target. Use stars of the same cadence")
    coverage = 1 - np.mean(_uncovered(star, neighbor))
    if coverage < _LEAST_COVERAGE:
        raise InputError(
            f"this neighbour covers only {coverage:.0%} of the target's cadences, so it is trimmed or has gaps. "
            "Use its whole file, or another star"
        )


def _uncovered(star: Photometry, neighbor: Neighbor) -> Bools:
    """For each good cadence of the target, whether the neighbour has none within an hour and a half.

    Cadences flagged for the spacecraft's sake do not count even if the user keeps them: no neighbour has those.
    """
    mission = star.target.mission
    shared = mission.bad_bits & ~(mission.outlier_bits | mission.cosmic_ray_bits)
    good = star.usable & (star.quality & shared == 0)
    ours, theirs = _keys(star, neighbor)
    ours, theirs = ours[good if good.any() else star.usable], np.sort(theirs)
    nearest = theirs[np.rint(np.interp(ours, theirs, np.arange(len(theirs)))).astype(int)]
    far: Bools = np.abs(nearest - ours) > 3 * star.bin
    return far


def _note_gaps(star: Photometry, chosen: list[Neighbor]) -> list[Neighbor]:
    """The chosen stars, after a note on the target for each that misses over six hours of it."""
    for neighbor in chosen:
        if (count := _uncovered(star, neighbor).sum()) > 12 * star.bin:
            star.notes.append(
                f"the neighbour {neighbor.path.name} has no data at {count} of the target's cadences, "
                "where the light curve may be noisier"
            )
    return chosen


def choose(
    star: Photometry,
    entries: Iterable[Entry],
    count: int,
    seed: int,
    threads: int = 1,
    load: Callable[[Path], Neighbor] = prepare,
) -> list[Neighbor]:
    """The best `count` of the entries that turn out to be sound."""

    def attempt(entry: Entry) -> Neighbor | None:
        try:
            return load(entry.path)
        except InputError:
            return None

    queue = ranked(star.target, star.bin > 1, entries, seed)
    chosen: list[Neighbor] = []
    with ThreadPoolExecutor(_readers(star, threads)) as pool:
        while queue and len(chosen) < count:
            batch, queue = queue[: count - len(chosen)], queue[count - len(chosen) :]
            for neighbor in pool.map(attempt, batch):
                if neighbor is None or neighbor.objection:
                    continue
                try:
                    check_match(star, neighbor, chosen)
                except InputError:
                    continue
                chosen.append(neighbor)
    return _note_gaps(star, chosen)


def listed(star: Photometry, paths: Sequence[Path], threads: int = 1) -> list[Neighbor]:
    """The user's own choice. A file that cannot serve is an error."""
    chosen: list[Neighbor] = []
    with ThreadPoolExecutor(_readers(star, threads)) as pool:
        for neighbor in pool.map(prepare, paths):
            with naming(neighbor.path):
                check_match(star, neighbor, chosen)
            chosen.append(neighbor)
    return _note_gaps(star, chosen)


def _readers(star: Photometry, threads: int) -> int:
    """Unzipping releases the GIL, so threads help; but each holds a whole file's pixels."""
    return threads if len(star.time) < 20_000 else 1


class Regressors(NamedTuple):
    """The neighbours as the fit takes them."""

    vectors: Floats  # (n, all their pixels)
    ids: list[int]  # 0 for a star that has none
    paths: list[Path]


def regressors(star: Photometry, chosen: Sequence[Neighbor], wanted: int, model: str, notes: list[str]) -> Regressors:
    if model != "rPLD":
        notes += _shortfall(star, len(chosen), wanted, model)
    ids = [neighbor.target.id or 0 for neighbor in chosen]
    return Regressors(vectors(star, chosen), ids, [neighbor.path for neighbor in chosen])


def stored_regressors(record: Record | None) -> Regressors | None:
    """Those that an EVEREST file holds, if any."""
    return (
        Regressors(record.neighbor_vectors, record.neighbors, []) if record and record.neighbor_vectors.size else None
    )


def vectors(star: Photometry, neighbors: Sequence[Neighbor]) -> Floats:
    """(n, all their pixels) The neighbours at the target's cadences, interpolated where they are flagged."""
    out = np.empty((len(star.time), sum(neighbor.fractions.shape[1] for neighbor in neighbors)))
    first = 0
    for neighbor in neighbors:
        ours, theirs = _keys(star, neighbor)
        theirs, rows = np.unique(theirs, return_index=True)
        place = np.interp(ours, theirs, np.arange(len(theirs)))
        left = place.astype(int)
        block = out[:, first : first + neighbor.fractions.shape[1]]
        block[:] = neighbor.fractions.take(rows[left], axis=0)
        between = np.flatnonzero(place > left)
        right = neighbor.fractions[rows[left[between] + 1]]
        block[between] += (place - left)[between, None] * (right - block[between])
        first += block.shape[1]
    return out


def _shortfall(star: Photometry, found: int, wanted: int, model: str) -> list[str]:
    """The note for a star that got fewer neighbours than were asked for."""
    if found and found < wanted:
        return [f"only {found} of the {wanted} neighbours asked for were found, which may cost some precision"]
    if found:
        return []
    if not wanted:
        return ["no neighbours were asked for, so rPLD is run instead of nPLD"] if model == "nPLD" else []
    mission = star.target.mission
    low, high = mission.preferred_magnitudes(star.bin > 1)
    return [
        f"there are no neighbours, so {'rPLD is run instead of nPLD' if model == 'nPLD' else f'{model} runs without'}"
        f". For 10 to 20 % less noise, put the pixel files of ten stars of magnitude {low:g} to {high:g} from the "
        f"same {mission.season_key.lower()} beside the target's, or name their folder as neighbors"
    ]
