"""Planted transits, and shuffled stars that have none."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from everest_native import Everest, likelihood
from everest_native._base.native import core
from everest_native._base.types import Floats
from everest_native._inject.recovery import same_train
from everest_native._model.core_calls import solve_inputs
from everest_native._planets.ephemeris import FittedTransit, Planet
from everest_native._result.seasons import believed_crowding
from everest_native._sim.scene import Signal

STRENGTHS = (5.0, 12.0)  # sigma
_BLOCK = 1.0  # days that stay together in a shuffle, and so keep their correlated noise


class Planted(NamedTuple):
    transit: FittedTransit
    strength: float  # its depth over its error under the fit's own covariance, in the star without it

    def __call__(self, time: Floats) -> Floats:
        return 1 - self.transit.depth * self.transit.shape(time)

    def matches(self, t0: float, period: float, time: Floats) -> bool:
        return same_train(self.transit.planet, t0, period, time)


def draw(
    quiet: Everest,
    periods: tuple[float, float],
    rng: np.random.Generator,
    strengths: tuple[float, float] = STRENGTHS,
    honest: bool = False,
) -> Planted:
    """A planet of a star of 0.4 to 2.5 times the Sun's density, at any impact parameter up to 0.85.

    If `honest`, its strength is under the noise model.
    """
    period, impact = np.exp(rng.uniform(*np.log(periods))), rng.uniform(0, 0.85)
    duration = 0.0758 * (period / np.exp(rng.uniform(-0.9, 0.9))) ** (1 / 3) * np.sqrt(1 - impact**2)
    planet = Planet(quiet.time[0] + period * rng.random(), float(period), float(duration))
    if honest:
        return sized(quiet, *planet, impact, rng.uniform(*strengths))
    transit = FittedTransit(planet, impact, (0.4, 0.26), 1e-3)
    (error,) = core.compute(*solve_inputs(replace(quiet._record, transits=[transit]))[:2])["transit_depth_err"]
    strength = rng.uniform(*strengths)
    return Planted(replace(transit, depth=min(strength * error, 0.9)), strength)


def sized(quiet: Everest, t0: float, period: float, duration: float, impact: float, strength: float) -> Planted:
    """With the depth that has this snr under the noise model."""
    transit = FittedTransit(Planet(float(t0), period, float(duration)), impact, (0.4, 0.26), 1e-3)
    like = likelihood(quiet, threads=1)
    error = believed_crowding(quiet._record) * np.sqrt(like.fit(transit.shape(like.time)).covariance[0, 0])
    return Planted(replace(transit, depth=min(strength * error, 0.9)), strength)


def shuffle(quiet: Everest, rng: np.random.Generator) -> Signal:
    """What puts the flat curve's days into another order. Clipped cadences stay, and so keep their flags."""
    flat, rows = quiet.flat, quiet.good
    rows[quiet.outmask] = False
    time, values = quiet.time[rows], flat[rows]
    blocks = np.split(values, 1 + np.flatnonzero(np.diff((time + rng.random()) // _BLOCK)))
    factor = np.ones(len(flat))
    factor[rows] += np.concatenate([blocks[i] for i in rng.permutation(len(blocks))]) - values
    return partial(np.interp, xp=quiet.time, fp=factor)
