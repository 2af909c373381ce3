"""One neighbour's pixels as regressors: preparing them, and putting them on a target's cadences."""

import hashlib
import os
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._base.errors import InputError
from .._base.statistics import percentiles, white_noise
from .._base.timeline import cadence_length
from .._base.types import Bools, Floats, Ints, PixelSource
from .._base.warnings import CodedWarning
from .._io.target import Target
from .._pixels.photometry import Photometry
from .._pixels.steps import steps_for
from .candidates import same_season
from .compression import compressed
from .loading import load as load_star

_LEAST_COVERAGE = 0.98
_last_components: tuple[object, Floats] = (None, np.zeros(0))  # what they were made from, and they


@dataclass(frozen=True, eq=False)
class Neighbor:
    """A star's fractional pixel fluxes at its good cadences. It serves any target."""

    path: Path | None  # None for pixels in memory
    target: Target
    time: Floats
    clock: Floats  # as Photometry.clock
    cadn: Ints | None  # the mission's numbers
    fractions: Floats  # (good cadences, pixels); single precision is far below their noise
    flux: Floats  # (good cadences) their sum, over its median
    objection: str | None  # why it would not be chosen, though it may be used if the user lists it


def prepare(source: PixelSource) -> Neighbor:
    star = load_star(source, as_neighbor=True).star
    flux = star.pixels.sum(axis=1)
    good = np.flatnonzero(star.usable & (flux > 5 * star.flux_err) & (star.flux_err > 0))
    if len(good) < star.usable.sum() / 2:
        raise InputError(f"{star.label}: the star is too faint to serve as a neighbour. Choose a brighter one")
    # A cosmic ray that the mission missed would print itself on the target.
    level = flux[good]
    above = level[1:-1] - np.maximum(level[:-2], level[2:])
    good = good[~np.r_[False, above > 10 * white_noise(level), False]]
    objection = steps_for(star.target.mission).blend_objection(star.stamp)
    if star.stamp.trail_escapes:
        objection = "its bleed trail leaves the stamp"
    with np.errstate(all="ignore"):  # at the cadences that are then left out
        fractions = np.divide(star.pixels, flux[:, None], out=np.empty(star.pixels.shape, np.float32))[good]
    cadn = star.cadn[good] if star.numbered else None
    relative = flux[good] / np.median(level)
    return Neighbor(star.path, star.target, star.time[good], star.clock[good], cadn, fractions, relative, objection)


def _keys(star: Photometry, neighbor: Neighbor) -> tuple[Floats, Floats]:
    """The target's and the neighbour's cadences, counted on one scale."""
    if star.numbered and neighbor.cadn is not None:
        return star.cadn.astype(float), neighbor.cadn.astype(float)
    # Cutouts have no numbers. Two stars' barycentric times can differ by most of the shortest cadence.
    placed = star.target.position and neighbor.target.position
    ours, theirs = (
        each / star.step for each in ((star.clock, neighbor.clock) if placed else (star.time, neighbor.time))
    )
    nearest = ours[np.rint(np.interp(theirs, ours, np.arange(len(ours)))).astype(int)]
    return ours, np.where(np.abs(nearest - theirs) < 0.5, nearest, theirs)


def check_match(star: Photometry, neighbor: Neighbor, chosen: Sequence[Neighbor]) -> None:
    """Raise if the neighbour cannot serve this target, beside those already chosen."""
    target, other = star.target, neighbor.target
    if other.same_star(target) or (star.path and neighbor.path and os.path.samefile(star.path, neighbor.path)):
        raise InputError("this neighbour is the target itself. Take it off the list")
    if any(other.same_star(earlier.target) or (neighbor.path and earlier.path == neighbor.path) for earlier in chosen):
        raise InputError(f"{other.name} is listed twice as a neighbour. Take one off the list")
    if not same_season(target, other):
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
    shared = star.target.bad_bits & ~(mission.outlier_bits | mission.cosmic_ray_bits)
    good = star.usable & (star.quality & shared == 0)
    ours, theirs = _keys(star, neighbor)
    ours, theirs = ours[good if good.any() else star.usable], np.sort(theirs)
    nearest = theirs[np.rint(np.interp(ours, theirs, np.arange(len(theirs)))).astype(int)]
    far: Bools = np.abs(nearest - ours) > 3 * star.bin
    return far


def vectors(star: Photometry, neighbors: Sequence[Neighbor]) -> Floats:
    """(n, all their pixels) The neighbours at the target's cadences, interpolated where they are flagged."""
    out = np.empty((len(star.time), sum(neighbor.fractions.shape[1] for neighbor in neighbors)), np.float32)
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


def components(star: Photometry, neighbors: Sequence[Neighbor]) -> Floats:
    """`vectors`, compressed. A campaign's next star has nearly always the same neighbours and cadences."""
    global _last_components
    hashed = hashlib.blake2b()
    for neighbor in neighbors:
        hashed.update(np.concatenate(_keys(star, neighbor)).data)
    key, found = _last_components
    if key != (wanted := (hashed.digest(), [weakref.ref(neighbor) for neighbor in neighbors])):
        found = compressed(vectors(star, neighbors))
        _last_components = wanted, found
    return found


def fluxes(star: Photometry, neighbors: Sequence[Neighbor]) -> Floats | None:
    """(n, neighbours) Their summed fluxes at the target's cadences. The search looks for its signals in them."""
    columns = [np.interp(*_keys(star, neighbor), neighbor.flux) for neighbor in neighbors]
    return np.column_stack(columns).astype(np.float32) if columns else None


def gap_warnings(star: Photometry, chosen: Sequence[Neighbor]) -> list[CodedWarning]:
    """One for each neighbour that misses over six hours of the target."""
    return [
        CodedWarning(
            "neighbor_gap",
            f"the neighbour {(neighbor.path or neighbor.target).name} has no data at {count} of the target's cadences, "
            "where the light curve may be noisier",
        )
        for neighbor in chosen
        if (count := _uncovered(star, neighbor).sum()) > 12 * star.bin
    ]


def from_array(pixels: Floats, order: Ints | slice, star: Photometry) -> tuple[Floats, Floats]:
    """One neighbour's fractional fluxes and relative flux, interpolated over the cadences at which it has none."""
    count = len(star.time)
    if pixels.ndim not in (2, 3) or len(pixels) != count or not pixels.size:
        raise InputError(f"a neighbour has shape {pixels.shape}, but must be ({count}, pixels) to match time")
    pixels = pixels.reshape(count, -1)[order]
    pixels = pixels[:, np.isfinite(pixels).mean(axis=0) > 0.5]
    flux = pixels.sum(axis=1)
    good = np.isfinite(flux) & (flux > 0.01 * abs(percentiles(flux, 50)[0]))
    if good.sum() < count / 2:
        raise InputError("a neighbour has no positive flux at most cadences. Give a bright star's pixels")
    fractions = [np.interp(star.time, star.time[good], pixel[good] / flux[good]) for pixel in pixels.T]
    relative = np.interp(star.time, star.time[good], flux[good] / np.median(flux[good]))
    return np.column_stack(fractions), relative.astype(np.float32)
