"""The time of each transit, and whether a linear ephemeris describes them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._base.types import Bools, Floats
from .posterior import Posterior

_TRIES = 161
_FAR = 1.5  # durations by which a transit is sought early and late, at first
_USEFUL = 2.0  # the snr that a transit would have; under it, the data say next to nothing of its time
_TIMED = 5.0  # the same for a time whose error is near enough to a Gaussian to be tested
_WIDER = 1.2  # on real stars, depths scatter by up to about this many times their errors
_MANY = 6
VARIES = 1e-3  # the chance under which a linear ephemeris is rejected


class Times(NamedTuple):
    """Of one planet, for each of its cycles. `late` is in days after the posterior's ephemeris."""

    cycles: Floats
    late: Floats
    error: Floats
    snr: Floats  # that a transit of the usual depth has there

    @property
    def listed(self) -> Bools:
        return self.snr >= _USEFUL

    @property
    def timed(self) -> Bools:
        return self.snr >= _TIMED

    def line(self) -> tuple[Floats, Floats, float]:
        """The best line's (2) offset and slope, their covariance, and its chi-square."""
        design = np.vander(self.cycles[self.timed], 2, increasing=True) / self.error[self.timed, None]
        data = (self.late / self.error)[self.timed]
        covariance = np.linalg.inv(design.T @ design)
        terms = covariance @ design.T @ data
        return terms, covariance, float(np.sum((data - design @ terms) ** 2))

    @property
    def chance(self) -> float:
        """That a linear ephemeris leaves as much; NaN for under three times.

        Real noise is not quite the model's. So the errors are widened, and of many times the worst is left out.
        """
        if self.timed.sum() < 3:
            return math.nan
        times = self
        if self.timed.sum() >= _MANY:
            misfit = np.abs(self.late - np.polyval(self.line()[0][::-1], self.cycles)) / self.error * self.timed
            times = self._replace(snr=np.where(np.arange(len(misfit)) == misfit.argmax(), 0, self.snr))
        return float(chdtrc(times.timed.sum() - 2, times.line()[2] / _WIDER**2))


def measure(posterior: Posterior, planet: int) -> Times:
    """The median and half the 68 % interval of each transit's own posterior, for the best shape."""
    cycles, best, given = posterior.cycles[planet], posterior.best(planet), posterior.given[planet].planet
    shift = best["t0"] - given.t0 + cycles * (best["period"] - given.period * bool(best["period"]))
    room = 0.999 * (posterior.reach[planet] - best["duration"] / 2)
    held = np.zeros(len(cycles)) if (late := posterior.late[planet]) is None else late
    far = max(_FAR * best["duration"], given.duration)
    low, high = np.maximum(held - far, -room - shift), np.minimum(held + far, room - shift)
    rows = np.arange(len(cycles))
    for _ in range(2):  # the second grid spans what the first has not ruled out
        grid = np.linspace(low, high, _TRIES, axis=1)
        match, square = posterior.try_times(planet, grid)
        gain = match - square / 2
        likely = gain > gain.max(axis=1, keepdims=True) - 12
        low = grid[rows, np.maximum(likely.argmax(axis=1) - 1, 0)]
        high = grid[rows, np.minimum(_TRIES - likely[:, ::-1].argmax(axis=1), _TRIES - 1)]
    weights = np.exp(gain - gain.max(axis=1, keepdims=True))
    sums = (np.cumsum(weights, axis=1) - weights / 2) / weights.sum(axis=1, keepdims=True)
    early, middle, later = np.transpose(
        [np.interp([0.1587, 0.5, 0.8413], *pair) for pair in zip(sums, grid, strict=True)]
    )
    # Where a gap cuts a transit off, the best time can hide it there. So the snr is taken where it is due, too.
    snr = np.sqrt(posterior.try_times(planet, np.column_stack([held, middle]))[1].min(axis=1).clip(0))
    return Times(cycles, middle, np.maximum((later - early) / 2, 1e-9), snr)


def hold(posterior: Posterior, planet: int, times: Times) -> None:
    """Fixes the transits at these times. Those that are too weak to be timed go by the line through the others."""
    offset, slope = times.line()[0]
    best, given = posterior.best(planet), posterior.given[planet].planet
    shift = best["t0"] - given.t0 + times.cycles * (best["period"] - given.period)
    room = 0.999 * (posterior.reach[planet] - best["duration"] / 2)
    late = np.where(times.timed, times.late, offset + slope * times.cycles)
    posterior.late[planet] = np.clip(late, -room - shift, room - shift)
    posterior.configure()
