"""The steps in which the missions' fits differ, with a list for each mission."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.missions import K2, KEPLER, OTHER, TESS, Mission
from .._base.types import Bools, Floats
from .._pixels.photometry import Photometry
from .consensus import shared_part
from .drift.fitting import drift_patterns, fit_drift
from .drift.measuring import Drift
from .drift.quarter import divided_out, fit_quarter, with_drift
from .drift.steadying import steadied, without_drift
from .neighbor_vectors import Neighbor, components, vectors


@dataclass(frozen=True)
class FitSteps:
    """In the order in which they are taken."""

    # (star, neighbours, model) Their pixel fractions at the star's cadences, in blocks (n, any).
    neighbor_blocks: Callable[[Photometry, Sequence[Neighbor], str], list[Floats]]
    # (star, blocks) The fit's neighbour vectors (n, k).
    combine: Callable[[Photometry, Sequence[Floats]], Floats]
    # (star, vectors, transits, whether an earlier fit has flagged it) The star with any further bad rows, and its
    # drift (n) in e-/s. One of the safeguards.
    find_drift: Callable[[Photometry, Floats, Bools, bool], tuple[Photometry, Floats | None]]
    # (star, vectors, drift, valid rows) The pixels and the vectors that the core then fits.
    remove_drift: Callable[[Photometry, Floats, Floats, Bools], tuple[Floats, Floats]]
    # (star, vectors, fitted rows) The drift's fit again, as a linear map of any flux.
    drift_fit: Callable[[Photometry, Floats, Bools], Drift | None]
    # (star, vectors, drift, rows) What of the drift is uncertain on the time scale of a transit (n, k), if anything.
    drift_patterns: Callable[[Photometry, Floats, Floats, Bools], Floats | None]


def _one_block(star: Photometry, chosen: Sequence[Neighbor], model: str) -> list[Floats]:
    return [(components if model == "jPLD" else vectors)(star, chosen)] if chosen else []


def _side_by_side(star: Photometry, blocks: Sequence[Floats]) -> Floats:
    return blocks[0] if len(blocks) == 1 else np.hstack([np.zeros((len(star.time), 0)), *blocks])


def _a_block_each(star: Photometry, chosen: Sequence[Neighbor], model: str) -> list[Floats]:
    return [vectors(star, [neighbor]) for neighbor in chosen]


def _shared_patterns(star: Photometry, blocks: Sequence[Floats]) -> Floats:
    """So that a blended neighbour's signal is not printed on the target."""
    if not blocks:
        return np.zeros((len(star.time), 0))
    flux = star.pixels.sum(axis=1, keepdims=True)
    level = np.median(flux[star.usable])
    return shared_part(blocks, np.nan_to_num(star.pixels / np.maximum(flux, level / 10)), star.usable)


_KEPLER = FitSteps(
    neighbor_blocks=_one_block,
    combine=_side_by_side,
    find_drift=with_drift,
    remove_drift=divided_out,
    drift_fit=lambda star, vectors, rows: fit_quarter(star, rows),
    drift_patterns=lambda *_: None,
)
_K2 = replace(_KEPLER, find_drift=lambda star, *_: (star, None))  # the roll shows what a drift does
_TESS = FitSteps(
    neighbor_blocks=_a_block_each,
    combine=_shared_patterns,
    find_drift=steadied,
    remove_drift=without_drift,
    drift_fit=fit_drift,
    drift_patterns=drift_patterns,
)
_STEPS = {K2.name: _K2, KEPLER.name: _KEPLER, TESS.name: _TESS, OTHER.name: _KEPLER}


def steps_for(mission: Mission) -> FitSteps:
    return _STEPS[mission.name]
