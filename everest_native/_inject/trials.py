"""Plants transits in one star's pixels, and measures how much of them the fit leaves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.types import Bools, Floats
from .._model.fit import fit, recompute
from .._model.neighbors import Regressors
from .._model.options import Settings
from .._planets.ephemeris import Planet
from .._planets.flatten import flatten
from .._planets.shape import transit_shape
from .._result.record import Record

_PERIODS = (3.0, 10.0)  # days
_MOST_DRAWS = 50
FEWEST_DURATIONS_IN_A_PERIOD = 5  # a transit and its baseline take that long


@dataclass(frozen=True)
class Plan:
    """What to plant in each star."""

    depths: tuple[float, ...]
    trials: int
    period: float | None  # None: drawn for each trial
    duration: float


class Run(NamedTuple):
    """One de-trending of a planted planet. `recovered` and `control` are D/D0."""

    depth: float
    masked: bool
    t0: float
    period: float
    duration: float
    transits: int
    recovered: float
    control: float


def recover(time: Floats, flux: Floats, planet: Planet, shape: Floats, sound: Bools) -> float:
    """The least-squares depth of a transit of known `shape`, from the `sound` cadences."""
    flat = flatten(time, flux, planet, sound)
    rows = sound & np.isfinite(flat)
    return float(shape[rows] @ (1 - flat[rows]) / (shape[rows] @ shape[rows]))


def _draw(clean: Record, sound: Bools, plan: Plan, random: np.random.Generator) -> tuple[Planet, int]:
    """An ephemeris, and how many of its transits can be measured: at least one."""
    time = clean.photometry.time
    span = time[-1] - time[0]
    # A short light curve gets shorter periods, so that it still holds three transits.
    periods = np.maximum(np.multiply(_PERIODS, min(span / 30, 1)), FEWEST_DURATIONS_IN_A_PERIOD * plan.duration)
    for _ in range(_MOST_DRAWS):
        period = plan.period or random.uniform(*periods)
        planet = Planet(float(time[0] + random.uniform(0, min(period, span))), float(period), plan.duration)
        measured = sound & planet.covers(time) & np.isfinite(flatten(time, clean.flux, planet, sound))
        if measured.any():
            return planet, len(np.unique(np.rint((time[measured] - planet.t0) / period)))
    raise InputError(
        f"no transit of {plan.duration:g} days fits in these {span:.3g} days of data with usable cadences in it "
        "and on both sides. Choose another duration or period"
    )


def runs(clean: Record, stored: Record | None, plan: Plan, settings: Settings, key: int) -> Iterator[Run]:
    """Two runs for each depth and trial. `clean` is the star's fit without them, and `key` its random stream."""
    star = clean.photometry
    time, exposure = star.time, star.step
    # Every depth is measured on these. What a run itself clips is its transit, and must be counted.
    sound = star.usable & np.isfinite(clean.flux)
    sound[clean.outmask] = sound[clean.foreignmask] = sound[clean.transitmask] = False
    for trial in range(plan.trials):
        for depth in plan.depths:
            random = np.random.default_rng([settings.seed, key, trial, int(np.float64(depth).view(np.uint64))])
            planet, transits = _draw(clean, sound, plan, random)
            shape = transit_shape(time, *planet, depth=depth, exposure=exposure)
            factor = 1 - depth * shape
            # Saturated columns are already summed, and only their sums follow the star.
            planted = replace(star, pixels=star.pixels * factor[:, None], flux_err=star.flux_err * factor)
            mask = planet._replace(duration=planet.duration + exposure)

            # Masked cadences are predicted, not fitted, and so noisier. The control must share that noise.
            hidden = replace(clean, transitmask=np.union1d(clean.transitmask, np.flatnonzero(mask.covers(time))))
            recompute(hidden, settings.threads)
            for masked, control in ((False, clean), (True, hidden)):
                planets = [*clean.planets, mask] if masked else clean.planets
                neighbors = Regressors(clean.neighbor_vectors, clean.neighbors)
                result = fit(planted, neighbors, planets, settings, stored=stored)
                found = [recover(time, flux, planet, shape, sound) for flux in (result.flux, control.flux * factor)]
                yield Run(depth, masked, *planet, transits, found[0] / depth, found[1] / depth)
