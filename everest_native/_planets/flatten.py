"""Divides the star's own variability out of the flux around each transit."""

import numpy as np

from .._base.timeline import cadence_length
from .._base.types import Bools, Floats
from .ephemeris import Planet


def reach(time: Floats, planet: Planet) -> float:
    """Days on either side of mid-transit from which the baseline is taken."""
    return min(planet.duration / 2 + max(2 * planet.duration, 6 * cadence_length(time)), planet.period / 2)


def flatten(time: Floats, flux: Floats, planet: Planet, steady: Bools) -> Floats:
    """(n) The flux over a parabola through the `steady` cadences beside each transit.

    NaN far from the transits, and at one that lacks data on a side, where a parabola would run wild.
    """
    offsets = planet.offsets(time)
    beside = steady & (np.abs(offsets) > (planet.duration + cadence_length(time)) / 2)
    near = np.flatnonzero(np.abs(offsets) <= reach(time, planet))
    epochs = np.rint((time[near] - planet.t0) / planet.period)
    flat = np.full(len(time), np.nan)
    for rows in np.split(near, np.flatnonzero(np.diff(epochs)) + 1):
        anchors = rows[beside[rows]]
        if min(np.sum(offsets[anchors] < 0), np.sum(offsets[anchors] > 0)) >= 3:
            flat[rows] = flux[rows] / np.polynomial.Polynomial.fit(offsets[anchors], flux[anchors], 2)(offsets[rows])
    return flat
