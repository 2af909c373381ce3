"""Signals that the simulator lacks. Like its own, each maps days to a flux factor, and can be pickled."""

from functools import partial

import numpy as np

from everest_native._base.missions import LONG_CADENCE
from everest_native._base.types import Floats
from everest_native._planets.ephemeris import Planet
from everest_native._planets.shape import transit_shape
from everest_native._sim.scene import Signal


def steady(time: Floats) -> Floats:
    return np.ones(len(time))


def boxes(planet: Planet, depth: float) -> Signal:
    return partial(_boxes, planet, depth)


def exposed_transit(planet: Planet, depth: float) -> Signal:
    """Limb-darkened and central, as a long cadence sees it."""
    return partial(_exposed_transit, planet, depth)


def sine(period: float, amplitude: float) -> Signal:
    return partial(_sine, period, amplitude)


def outburst(start: float, rise: float, height: float) -> Signal:
    """Like a supernova: it grows as the square of its age, peaks after `rise` days, and fades exponentially."""
    return partial(_outburst, start, rise, height)


def random_walk(scatter: float, days: float, seed: int) -> Signal:
    """Like an active galactic nucleus: a damped random walk, which forgets its past in `days`."""
    return partial(_random_walk, scatter, days, seed)


def sawtooth(time: Floats) -> Floats:
    """A fundamental-mode RR Lyrae star: 0.6 magnitudes, every 0.5636 days."""
    order = np.arange(1, 9)
    angles = np.outer(2 * np.pi / 0.5636 * time, order) + (order - 1) / 4
    curve = np.sin(angles) @ (0.8 ** (order - 1) * order**-1.35)
    return np.asarray(10 ** (0.4 * 0.6 * curve / np.ptp(curve)))


def _boxes(planet: Planet, depth: float, time: Floats) -> Floats:
    return np.where(planet.covers(time), 1 - depth, 1.0)


def _exposed_transit(planet: Planet, depth: float, time: Floats) -> Floats:
    return 1 - depth * transit_shape(time, *planet, depth=depth, exposure=LONG_CADENCE)


def _sine(period: float, amplitude: float, time: Floats) -> Floats:
    return 1 + amplitude * np.sin(2 * np.pi / period * time)


def _random_walk(scatter: float, days: float, seed: int, time: Floats) -> Floats:
    walk = np.random.default_rng(seed).normal(size=len(time))
    for row, memory in enumerate(np.exp(-np.diff(time) / days), 1):
        walk[row] = memory * walk[row - 1] + np.sqrt(1 - memory**2) * walk[row]
    return 1 + scatter * walk


def _outburst(start: float, rise: float, height: float, time: Floats) -> Floats:
    progress = np.maximum(time - start, 0) / rise
    return np.asarray(1 + height * (progress * np.exp(1 - progress)) ** 2)
