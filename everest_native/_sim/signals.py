"""Light curves of variable stars.

Each function returns a signal: a callable from time in days to a flux factor near 1. Signals are partial
applications of module-level functions, so that they can be pickled and sent to other processes.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._planets.shape import transit_shape
from .scene import Array, Signal


def transit(t0: float, period: float, duration: float, depth: float) -> Signal:
    """A central, limb-darkened transit that takes the fraction `depth` of the light at its middle."""
    return partial(_eclipse, t0, period, duration, depth, 0.0)


def eclipsing_binary(
    t0: float, period: float, duration: float, depth: float, secondary_depth: float | None = None
) -> Signal:
    """V-shaped eclipses on a circular orbit. By default the secondary is a third as deep as the primary."""
    secondary = depth / 3 if secondary_depth is None else secondary_depth
    return product(
        partial(_eclipse, t0, period, duration, depth, 0.8),
        partial(_eclipse, t0 + period / 2, period, duration, secondary, 0.8),
    )


def spots(period: float, amplitude: float, seed: int = 0) -> Signal:
    """Rotation of a star whose spots change over some ten turns, with the rms of a sine of `amplitude`."""
    rng = np.random.default_rng(seed)
    # Side bands make the rotation and its first harmonic wax and wane.
    harmonics = np.array([1, 1, 1, 2, 2]) + np.array([0, -1, 1, -1, 1]) * rng.uniform(0.03, 0.09, 5)
    weights = np.array([1.0, 0.3, 0.3, 0.25, 0.2]) * rng.uniform(0.7, 1.3, 5)
    weights *= amplitude / np.linalg.norm(weights)
    return partial(_waves, harmonics / period, weights, rng.uniform(0, 2 * np.pi, 5))


def flares(times: ArrayLike, amplitude: ArrayLike, decay: float = 0.03) -> Signal:
    """Flares that peak at `times`, by `amplitude` (one, or one each), and fade by 1/e in `decay` days."""
    peaks = np.array(times, dtype=np.float64, ndmin=1)
    return partial(_flares, peaks, np.broadcast_to(np.array(amplitude, dtype=np.float64), peaks.shape), decay)


def rr_lyrae(
    period: float,
    magnitudes: float,
    seed: int = 0,
    blazhko: float = 0.0,
    blazhko_period: float = 35.0,
    second_mode: float = 0.0,
) -> Signal:
    """A fast rise and a slow fall, `magnitudes` from peak to trough.

    `blazhko` is the fraction by which the amplitude swings over `blazhko_period` days; the phase swings by as
    many radians. `second_mode` adds a sine at 0.745 of the period, with that fraction of the main range.
    """
    rng = np.random.default_rng(seed)
    k = np.arange(1, 13)
    # Harmonics of a sawtooth, damped to round its corners and shifted to sharpen the maximum.
    shifts = rng.uniform(0.15, 0.3) * (1 - k)
    harmonics = rng.uniform(0.76, 0.84) ** k / k * np.exp(1j * shifts)
    coefficients = np.concatenate([harmonics[::-1], [0]])  # a polynomial in exp(iφ)
    coefficients /= np.ptp(np.polyval(coefficients, np.exp(2j * np.pi * np.linspace(0, 1, 2048))).imag)
    phases = rng.uniform(0, 2 * np.pi, 3)
    return partial(_pulsation, period, magnitudes, coefficients, phases, blazhko, blazhko_period, second_mode)


def contact_binary(period: float, depth: float) -> Signal:
    """Round maxima at 1 and two narrower minima per orbit, the deeper at 1 - `depth`."""
    return partial(_contact, period, depth)


def product(*signals: Signal) -> Signal:
    """All of `signals` at once."""
    return partial(_product, signals)


def _eclipse(t0: float, period: float, duration: float, depth: float, impact: float, time: Array) -> Array:
    return 1 - depth * transit_shape(time, t0, period, duration, depth=depth, impact=impact)


def _waves(frequencies: Array, weights: Array, phases: Array, time: Array) -> Array:
    # The exponential keeps the flux positive at any amplitude.
    return np.asarray(np.exp(np.sin(2 * np.pi * np.multiply.outer(time, frequencies) + phases) @ weights))


def _flares(peaks: Array, amplitudes: Array, decay: float, time: Array) -> Array:
    flux = np.ones(np.shape(time))
    for peak, amplitude in zip(peaks, amplitudes, strict=True):
        age = (np.asarray(time) - peak) / decay
        flux += amplitude * np.exp(-np.where(age < 0, (8 * age) ** 2, age))
    return flux


def _pulsation(
    period: float,
    magnitudes: float,
    coefficients: ArrayLike,
    phases: Array,
    blazhko: float,
    blazhko_period: float,
    second_mode: float,
    time: Array,
) -> Array:
    angle = 2 * np.pi * np.asarray(time, dtype=np.float64)
    cycle = angle / blazhko_period + phases[1]
    phase = angle / period + phases[0] + blazhko * np.cos(cycle)
    wave = (1 + blazhko * np.sin(cycle)) * np.polyval(np.asarray(coefficients), np.exp(1j * phase)).imag
    wave += second_mode / 2 * np.sin(angle / (0.745 * period) + phases[2])
    return np.asarray(10 ** (0.4 * magnitudes * wave))


def _contact(period: float, depth: float, time: Array) -> Array:
    alignment = np.cos(2 * np.pi * np.asarray(time, dtype=np.float64) / period)
    return np.asarray(1 - depth * (0.65 * alignment**2 + 0.3 * alignment**8 + 0.05 * alignment**3))


def _product(signals: tuple[Signal, ...], time: Array) -> Array:
    flux = np.ones(np.shape(time))
    for signal in signals:
        flux *= signal(time)
    return flux
