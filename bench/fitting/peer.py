"""A planet as users model and fit it with batman and emcee."""

from collections.abc import Callable
from typing import NamedTuple

import batman
import emcee
import numpy as np

from everest_native._base.types import Floats

EXPOSURE = 0.0204  # days


class Orbit(NamedTuple):
    t0: float
    period: float
    radius_ratio: float
    impact: float
    duration: float
    q1: float
    q2: float

    def parameters(self) -> batman.TransitParams:
        given, chord = batman.TransitParams(), (1 + self.radius_ratio) ** 2 - self.impact**2
        given.t0, given.per, given.rp, given.ecc, given.w = self.t0, self.period, self.radius_ratio, 0, 90
        given.a = np.sqrt(self.impact**2 + chord / np.sin(np.pi * self.duration / self.period) ** 2)
        given.inc, given.limb_dark = np.degrees(np.arccos(self.impact / given.a)), "quadratic"
        given.u = np.sqrt(self.q1) * np.array([2 * self.q2, 1 - 2 * self.q2])
        return given

    def flux(self, time: Floats, samples: int = 31) -> Floats:
        given = self.parameters()
        return np.asarray(
            batman.TransitModel(given, time, supersample_factor=samples, exp_time=EXPOSURE).light_curve(given)
        )

    def near(self, time: Floats, durations: float) -> Floats:
        lag = (time - self.t0 + self.period / 2) % self.period - self.period / 2
        return np.flatnonzero(np.abs(lag) < durations * self.duration + EXPOSURE)


def sampler(
    start: Orbit, time: Floats, log_likelihood: Callable[[Floats], float], seed: int
) -> tuple[emcee.EnsembleSampler, emcee.State]:
    """`log_likelihood` takes the model at `time`. Only the rows near the transits are computed."""
    rows, flux = start.near(time, 1.5), np.ones(len(time))
    model = batman.TransitModel(start.parameters(), time[rows], supersample_factor=7, exp_time=EXPOSURE)

    def log_posterior(values: Floats) -> float:
        orbit = Orbit(*values)
        shaped = 0 < orbit.radius_ratio < 0.5 and 0 <= orbit.impact < 1 + orbit.radius_ratio
        timed = 0.2 < orbit.duration / start.duration < 2.5 and abs(orbit.t0 - start.t0) < start.duration
        if not (shaped and timed and 0 < orbit.q1 < 1 and 0 < orbit.q2 < 1):
            return -np.inf
        flux[rows] = model.light_curve(orbit.parameters())
        return log_likelihood(flux) - np.log(orbit.radius_ratio)

    random = np.random.RandomState(seed)
    widths = np.array([1e-4, 1e-5, 1e-2 * start.radius_ratio, 0.03, 1e-2 * start.duration, 0.03, 0.03])
    cloud = np.abs(np.array(start) + widths * random.standard_normal((24, len(start))))
    ensemble = emcee.EnsembleSampler(*cloud.shape, log_posterior, moves=emcee.moves.DEMove())
    return ensemble, emcee.State(cloud, random_state=random.get_state())
