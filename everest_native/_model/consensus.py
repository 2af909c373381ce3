"""Keeps of the neighbours' vectors what they have in common.

A blended neighbour's pixel fractions carry its own variability, or its companion's, and the fit would print that on
the target. The pointing and the focus show in all neighbours, and a star's signal in one.
"""

from collections.abc import Sequence

import numpy as np

from .._base.types import Bools, Floats

_COMPONENTS = 8  # of each star: two axes of motion, three of focus, the background, and two stars' signals
_QUORUM = 0.13  # the share of the other stars that must show a pattern too; one star's signal gets 0.06 by chance
_BY_CHANCE = 0.85  # the correlation that two stars' slow changes can reach
_FEWEST_VOTERS = 3
_SCALE = 0.03  # the first pattern's rms: about as much as a small aperture's own fractions change


def shared_part(blocks: Sequence[Floats], own: Floats, rows: Bools) -> Floats:
    """(n, patterns) What `blocks` (n, pixels) share, the largest first; one column of zeros if nothing.

    This is the generalised canonical correlation of the `rows`. Among few, the target's `own` fractions vote too.
    """
    bases = np.hstack([_basis(block, rows) for block in blocks])
    voters, everyone = len(blocks), bases[rows]
    if voters < _FEWEST_VOTERS:
        voters, everyone = voters + 1, np.hstack([everyone, _basis(own, rows)[rows]])
    # An eigenvalue counts the stars that show its pattern.
    votes, patterns = np.linalg.eigh(everyone.T @ everyone)
    chosen = np.flatnonzero(votes > 1 + max(_QUORUM * (voters - 1), _BY_CHANCE))[::-1]
    shared = bases @ patterns[: bases.shape[1], chosen]
    if not shared.size:
        return np.zeros((len(rows), 1))
    # Turned and scaled to say how much each moves the neighbours' light, which is how much it may move the target's.
    shared = shared @ np.linalg.inv(np.linalg.qr(shared[rows], "r"))
    turn, sizes, _ = np.linalg.svd(shared[rows].T @ np.hstack([_unit(block[rows]) for block in blocks]), False)
    scaled: Floats = shared @ turn * sizes / sizes[0] * _SCALE * np.sqrt(rows.sum())
    return scaled


def _unit(block: Floats) -> Floats:
    changes = block - block.mean(axis=0)
    unit: Floats = changes / (np.linalg.norm(changes) + 1e-30)
    return unit


def _basis(block: Floats, rows: Bools) -> Floats:
    """(n, components) The strongest principal components, orthonormal over the `rows`."""
    changes = block - block[rows].mean(axis=0)
    powers, axes = np.linalg.eigh(changes[rows].T @ changes[rows])
    strong = np.flatnonzero(powers > 1e-10 * powers[-1] + 1e-24)[-_COMPONENTS:]
    basis: Floats = changes @ (axes[:, strong] / np.sqrt(powers[strong]))
    return basis
