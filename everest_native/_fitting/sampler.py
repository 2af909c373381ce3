"""Runs emcee until its chains are long enough."""

from collections.abc import Callable
from typing import Any, NamedTuple

import emcee
import numpy as np

from .._base.types import Floats

WANTED = 1000  # independent samples
_LENGTH = 50  # autocorrelation times, which a chain needs for their estimate to be trusted
MOST_STEPS = 30_000
_FEWEST_WALKERS, _WARM_UP, _FIRST_STEPS = 32, 120, 300
_SLICES, _DEGREES = 4, 6  # of the mixture: its components, and the degrees of freedom of each one's t distribution
_LOST = 3.0  # times the number of coordinates: the log posterior by which a walker that is stuck lies under the rest


class Chain(NamedTuple):
    points: Floats  # (samples, coordinates), thinned
    log_posterior: Floats  # (samples)
    independent: float  # the number of samples over the longest autocorrelation time
    converged: bool


class _Mixture(emcee.moves.RedBlueMove):  # type: ignore[misc]
    """Proposes from a fit to earlier samples, wherever the walker is. One accepted step then forgets the past.

    The posterior is curved along the impact parameter, so each slice of that has a component of its own.
    """

    def __init__(self, points: Floats, curved: int) -> None:
        super().__init__(nsplits=1, live_dangerously=True)
        slices = np.array_split(points[np.argsort(points[:, curved], kind="stable")], _SLICES)
        whole = np.cov(points.T)
        floor = 1e-9 * np.diag(np.diag(whole)) + 1e-30 * np.eye(len(whole))
        self._means = np.array([each.mean(axis=0) for each in slices])
        self._roots = np.linalg.cholesky([0.9 * np.cov(each.T) + 0.05 * whole + floor for each in slices])
        self._whiteners = np.linalg.inv(self._roots)
        self._log_scales = -np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)

    def _log_density(self, points: Floats) -> Floats:
        white = (points - self._means[:, None]) @ self._whiteners.swapaxes(1, 2)  # (slices, walkers, coordinates)
        tails = (_DEGREES + points.shape[1]) / 2 * np.log1p(np.sum(white**2, axis=2) / _DEGREES)
        density: Floats = np.logaddexp.reduce(self._log_scales[:, None] - tails, axis=0)
        return density

    def get_proposal(self, walkers: Floats, others: Any, random: np.random.RandomState) -> tuple[Floats, Floats]:
        chosen = random.randint(_SLICES, size=len(walkers))
        white = random.standard_normal(walkers.shape) / np.sqrt(
            random.chisquare(_DEGREES, (len(walkers), 1)) / _DEGREES
        )
        proposed = self._means[chosen] + (self._roots[chosen] @ white[:, :, None])[:, :, 0]
        return proposed, self._log_density(walkers) - self._log_density(proposed)


def sample(
    log_posterior: Callable[[Floats], Floats],
    start: Floats,
    widths: Floats,
    curved: int,
    seed: int,
    progress: Callable[[float], object] | None,
) -> Chain:
    """From around `start` (coordinates), where the posterior has these `widths`. `curved` is an impact parameter."""
    random = np.random.RandomState(np.random.MT19937(seed))
    walkers = max(_FEWEST_WALKERS, 2 * len(start) + 2)
    state = emcee.State(_scattered(log_posterior, start, widths, walkers, random), random_state=random.get_state())

    def advance(steps: int, earlier: Floats | None) -> tuple[Floats, Floats]:
        nonlocal state
        moves = [(emcee.moves.DEMove(), 1.0)]
        moves += [] if earlier is None else [(_Mixture(earlier.reshape(-1, len(start)), curved), 2.0)]
        sampler = emcee.EnsembleSampler(walkers, len(start), log_posterior, moves=moves, vectorize=True)
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        return sampler.get_chain(), sampler.get_log_prob()

    for _ in range(2):
        points, values = advance(_WARM_UP, None)
        stuck = state.log_prob < np.median(state.log_prob) - _LOST * len(start)
        heirs = random.choice(np.flatnonzero(~stuck), stuck.sum())
        state.coords[stuck], state.log_prob[stuck] = points[-10, heirs], values[-10, heirs]
    points, values = advance(_WARM_UP, points[_WARM_UP // 2 :, ~stuck])

    steps, total, shown = _FIRST_STEPS, 0, 0.0
    while True:  # the proposal is renewed ever more seldom, and the first fifth of the chain is dropped
        more = advance(steps, points[:: max(len(points) // 500, 1)])
        total += steps
        points, values = (
            np.concatenate(pair)[-max(4 * total // 5, _FIRST_STEPS) :]
            for pair in zip((points, values), more, strict=True)
        )
        with np.errstate(invalid="ignore", divide="ignore"):  # a walker that never moved
            tau = float(np.nan_to_num(emcee.autocorr.integrated_time(points, tol=0), nan=len(points)).max())
        needed = max(_LENGTH, WANTED / walkers) * max(tau, 1)
        if len(points) >= needed or total >= MOST_STEPS:
            break
        if progress:
            progress(shown := max(shown, len(points) / needed))
        steps = int(min(np.clip(1.4 * (needed - len(points)), 100, total), MOST_STEPS - total))
    kept = slice(None, None, max(int(tau / 3), len(points) * walkers // 20_000, 1))
    independent = len(points) * walkers / max(tau, 1)
    return Chain(points[kept].reshape(-1, len(start)), values[kept].ravel(), independent, len(points) >= needed)


def _scattered(
    log_posterior: Callable[[Floats], Floats], start: Floats, widths: Floats, count: int, random: np.random.RandomState
) -> Floats:
    """(count, coordinates) Points about `start` that lie within the prior."""
    points, outside = np.tile(start, (count, 1)), np.ones(count, bool)
    for shrunk in 0.9 ** np.arange(100):
        tried = start + shrunk * widths * random.standard_normal((count, len(start)))
        inside = outside & np.isfinite(log_posterior(tried))
        points[inside], outside = tried[inside], outside & ~inside
        if not outside.any():
            break
    return points
