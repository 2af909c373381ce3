"""How much of each vector the stars of a given brightness usually have, and which vectors go together."""

from dataclasses import dataclass

import numpy as np

from .._base.statistics import quick_median, robust_scatter
from .._base.types import Floats
from .._result.record import CBV_PATTERNS

_PEERS = 30  # stars; their median absolute deviation is then good to about a fifth
_MOST_GROUPS = 19  # in a large campaign each holds a tenth of the stars, and overlaps the next by half
_ROUNDS = 3  # of weighting by the distance from the patterns; more change little in bench/fcor.py
_NEAR = 0.03  # a star with less of its power off the patterns counts no more for it, so that no few stars capture them


@dataclass(frozen=True)
class Prior:
    """It depends on brightness, since an error in the background is a larger share of a fainter star."""

    log_levels: Floats  # (groups) ascending: the logarithm of the median flux in a group of stars
    terms: Floats  # (groups, segments, 2 + CBV_PATTERNS, vectors) as in `Record.cbv_prior`

    @classmethod
    def of(cls, levels: Floats, coefficients: Floats) -> "Prior":
        """From the stars' median fluxes and `coefficients` (stars, segments, vectors), which are NaN where unknown."""
        count, segments, vectors = coefficients.shape
        table = coefficients.reshape(count, -1)
        patterns = _patterns(np.nan_to_num(table - quick_median(table)))
        size = min(count, max(_PEERS, count // 10))
        places = min(_MOST_GROUPS, 1 + 2 * (count - size) // size)
        order = np.argsort(levels, kind="stable")
        firsts = np.linspace(0, count - size, places).astype(int)
        groups = [order[first : first + size] for first in firsts] if places > 1 else [order]
        terms = np.array([_terms(table[group], patterns) for group in groups])
        log_levels = np.log([np.median(levels[group]) for group in groups])
        return cls(log_levels, terms.reshape(places, -1, segments, vectors).swapaxes(1, 2))

    def at(self, level: float) -> Floats:
        """(segments, 2 + CBV_PATTERNS, vectors) For a star of this median flux."""
        columns = self.terms.reshape(len(self.terms), -1).T
        return np.reshape([np.interp(np.log(level), self.log_levels, c) for c in columns], self.terms.shape[1:])


def _width(deviations: Floats) -> Floats:
    """The standard deviation of each column, from its median absolute value, which variable stars barely move."""
    return robust_scatter(deviations, median=quick_median)


def _patterns(deviations: Floats) -> Floats:
    """(CBV_PATTERNS, coefficients) Orthonormal: the directions in which most stars differ from the usual one.

    They are principal axes, with each star's vote limited. At first all count alike, whatever their size. Then a star
    counts by how near it lies to the axes, which drops the variable ones.
    """
    axes = np.zeros((0, deviations.shape[1]))
    for _ in range(1 + _ROUNDS):
        rest = deviations - np.einsum("ik,kj->ij", np.einsum("ij,kj->ik", deviations, axes), axes)
        distance = np.maximum(np.sum(rest**2, axis=1), _NEAR * np.sum(deviations**2, axis=1))
        votes = np.divide(1, distance, out=np.zeros(len(distance)), where=distance > 0)
        axes = np.linalg.eigh(np.einsum("i,ij,ik->jk", votes, deviations, deviations))[1].T[::-1][:CBV_PATTERNS]
    return axes


def _terms(table: Floats, patterns: Floats) -> Floats:
    """(2 + CBV_PATTERNS, coefficients) Of one group of stars."""
    centre = quick_median(table)
    amounts = np.einsum("ij,kj->ik", np.nan_to_num(table - centre), patterns)
    usual = quick_median(amounts)
    centre = centre + usual @ patterns
    rest = table - centre - np.einsum("ik,kj->ij", amounts - usual, patterns)
    shift = quick_median(rest)
    return np.vstack([centre + shift, _width(rest - shift), _width(amounts - usual)[:, None] * patterns])
