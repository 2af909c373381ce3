"""The shape of a transit across a star with quadratic limb darkening."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.errors import InputError

_Array = NDArray[np.float64]

# A rule on [0, 1]: Gauss-Legendre in the angle θ of x = (1 - cos θ) / 2. The change of variable removes the
# square-root behaviour that the integrand has at the planet's edge and at the star's limb.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(24)
_NODES = (1 + np.sin(np.pi / 2 * _ROOTS)) / 2
_WEIGHTS = _ROOT_WEIGHTS * np.cos(np.pi / 2 * _ROOTS) * np.pi / 4


def transit_shape(
    time: ArrayLike,
    t0: float,
    period: float,
    duration: float,
    *,
    depth: float = 1e-3,
    impact: float = 0.0,
    limb_darkening: tuple[float, float] = (0.4, 0.26),
    exposure: float = 0.0,
) -> _Array:
    """Return the fraction of the central depth that is lost at each time, so that flux = 1 - depth × shape.

    The orbit is circular, and the star's intensity is 1 - u₁(1 - μ) - u₂(1 - μ)².

    Parameters
    ----------
    time
        Days, of any shape. Times that are not finite give 0.
    t0, period, duration
        Mid-transit time, period and time from first to fourth contact, in days.
    depth
        Fraction of the light lost at mid-transit. It sets the planet's size, and so the length of ingress.
    impact
        Least separation of the two centres, in stellar radii.
    limb_darkening
        The coefficients (u₁, u₂).
    exposure
        Days over which each value is averaged, centred on its time.

    Returns
    -------
    numpy.ndarray
        Shaped like `time`: 0 outside transit, and 1 at mid-transit if `exposure` is 0.
    """
    u1, u2 = limb_darkening
    if not np.isfinite([t0, period, duration, depth, impact, u1, u2, exposure]).all():
        raise InputError("The parameters of a transit must all be finite.")
    if not 0 < duration <= period / 2:
        raise InputError(f"duration must be positive and at most half the period {period}, not {duration}.")
    if not 0 <= depth < 1:
        raise InputError(f"depth is a fraction of the flux, at least 0 and below 1, not {depth}.")
    if impact < 0 or exposure < 0:
        raise InputError(f"impact and exposure must not be negative, but are {impact} and {exposure}.")

    radius = _radius_ratio(depth, impact, u1, u2)
    # With φ the orbital phase, separation² = impact² + stretch × sin²φ, which is (1 + radius)² at contact.
    stretch = ((1 + radius) ** 2 - impact**2) / np.sin(np.pi * duration / period) ** 2
    central = _blocked(impact, radius, u1, u2)

    def shape_at(offset: _Array) -> _Array:
        separation = np.sqrt(impact**2 + stretch * np.sin(2 * np.pi * offset / period) ** 2)
        return _blocked(separation, radius, u1, u2) / central

    times = np.asarray(time, dtype=np.float64)
    since = np.where(np.isfinite(times), times, np.nan).ravel() - t0
    offset = np.abs(since - period * np.round(since / period))
    shape = np.zeros(offset.shape)
    if exposure < 1e-6 * duration:  # a shorter average would only add rounding error
        inside = offset < duration / 2
        shape[inside] = shape_at(offset[inside])
        return shape.reshape(times.shape)

    # The knots crowd towards third and fourth contact, where the curve bends most.
    third = period / (2 * np.pi) * np.arcsin(np.sqrt(max((1 - radius) ** 2 - impact**2, 0) / stretch))
    spacing = (1 - np.cos(np.linspace(0, np.pi, 257))) / 2
    knots = np.unique(np.concatenate([third * spacing, third + (duration / 2 - third) * spacing]))
    values = shape_at(knots)
    inside = offset < (duration + exposure) / 2
    start, stop = (_integral(offset[inside] + side * exposure, knots, values, period) for side in (-0.5, 0.5))
    shape[inside] = (stop - start) / exposure
    return shape.reshape(times.shape)


def _blocked(separation: ArrayLike, radius: ArrayLike, u1: float, u2: float) -> _Array:
    """Fraction of the star's light behind a dark disc, summed over rings about the star's centre."""
    z, k = np.broadcast_arrays(np.asarray(separation, dtype=np.float64), np.asarray(radius, dtype=np.float64))

    def outside(mu: _Array | float) -> _Array:
        """∫ I dr² from the ring at `mu` to the limb."""
        return np.asarray((1 - u1 - u2) * mu**2 + 2 / 3 * (u1 + 2 * u2) * mu**3 - u2 / 2 * mu**4)

    whole_rings = outside(1.0) - outside(np.sqrt(1 - np.clip(k - z, 0, 1) ** 2))
    inner = np.minimum(np.abs(z - k), 1)
    width = np.minimum(z + k, 1) - inner
    r = inner[..., None] + width[..., None] * _NODES
    z, k = z[..., None], k[..., None]
    # The half-angle form of the law of cosines keeps its precision for a small planet.
    haversine = (k**2 - (r - z) ** 2) / np.maximum(4 * r * z, 1e-300)
    covered = 2 / np.pi * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
    dimming = 1 - np.sqrt(np.maximum(1 - r**2, 0))
    part_rings = width * ((2 * r * covered * (1 - u1 * dimming - u2 * dimming**2)) @ _WEIGHTS)
    return np.asarray((whole_rings + part_rings) / outside(1.0))


def _radius_ratio(depth: float, impact: float, u1: float, u2: float) -> float:
    """Radius, in stellar radii, of the disc that blocks `depth` of the light at separation `impact`."""
    touching = max(impact - 1, 0.0)
    low, high = 1e-6, impact + 1 - touching  # bounds on the radius in excess of `touching`
    for _ in range(6):  # each pass narrows log(high / low) by a factor of 32
        trials = np.geomspace(low, high, 33)
        above = int(np.clip(np.searchsorted(_blocked(impact, touching + trials, u1, u2), depth), 1, 32))
        low, high = float(trials[above - 1]), float(trials[above])
    return touching + (low + high) / 2


def _integral(offset: _Array, knots: _Array, values: _Array, period: float) -> _Array:
    """∫ from 0 to `offset` of the even, periodic function that is linear between `knots` and 0 after them."""
    areas = np.concatenate([[0.0], np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2)])
    turns = np.round(offset / period)
    rest = offset - turns * period
    x = np.minimum(np.abs(rest), knots[-1])
    left = np.searchsorted(knots, x, side="right") - 1
    partial = areas[left] + (x - knots[left]) * (values[left] + np.interp(x, knots, values)) / 2
    return np.asarray(2 * turns * areas[-1] + np.sign(rest) * partial)
