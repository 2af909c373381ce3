"""Plants transits in one star's pixels, and measures how much of them the fit leaves."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.types import Bools, Floats
from .._model.fit import fit, recompute
from .._model.loading import Loaded
from .._model.neighbors import Regressors
from .._model.options import Settings
from .._planets.ephemeris import Planet
from .._planets.flatten import flatten
from .._planets.shape import transit_shape
from .._result.record import Record
from .._search.host_limits import SOLAR_DURATION
from .recovery import Recovery, look_for

_PERIODS = (3.0, 10.0)  # days
_MOST_DRAWS = 50
FEWEST_DURATIONS_IN_A_PERIOD = 5  # a transit and its baseline take that long


@dataclass(frozen=True)
class Plan:
    """What to plant in each star."""

    depths: tuple[float, ...]
    periods: tuple[float | None, ...]  # None: drawn for each trial
    trials: int
    duration: float | None  # None: the Sun's
    search: bool

    @property
    def maskings(self) -> tuple[bool, ...]:
        return (False,) if self.search else (False, True)

    def duration_at(self, period: float) -> float:
        return self.duration or SOLAR_DURATION * float(period ** (1 / 3))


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


def recover(time: Floats, flux: Floats, planet: Planet, shape: Floats, valid: Bools) -> float:
    """The least-squares depth of a transit of known `shape`, from the `valid` cadences."""
    flat = flatten(time, flux, planet, valid)
    rows = valid & np.isfinite(flat)
    return float(shape[rows] @ (1 - flat[rows]) / (shape[rows] @ shape[rows]))


def _draw(
    clean: Record, valid: Bools, plan: Plan, given: float | None, random: np.random.Generator
) -> tuple[Planet, int]:
    """An ephemeris, and how many of its transits can be measured: at least one."""
    time = clean.photometry.time
    span = time[-1] - time[0]
    # A short light curve gets shorter periods, so that it still holds three transits.
    duration = plan.duration_at(given or _PERIODS[0])
    periods = np.maximum(np.multiply(_PERIODS, min(span / 30, 1)), FEWEST_DURATIONS_IN_A_PERIOD * duration)
    for _ in range(_MOST_DRAWS):
        period = given or random.uniform(*periods)
        planet = Planet(float(time[0] + random.uniform(0, min(period, span))), float(period), duration)
        measured = valid & planet.covers(time) & np.isfinite(flatten(time, clean.flux, planet, valid))
        if measured.any():
            return planet, len(np.unique(np.rint((time[measured] - planet.t0) / period)))
    raise InputError(
        f"no transit of {duration:g} days fits in these {span:.3g} days of data with usable cadences in it "
        "and on both sides. Choose another duration or period"
    )


def runs(
    clean: Record, stored: Record | None, plan: Plan, settings: Settings, key: int
) -> Iterator[tuple[Run, Recovery | tuple[()]]]:
    """Each run, and what a search finds in it. `clean` is the star's fit without them, and `key` its random stream."""
    star = clean.photometry
    time, exposure = star.time, star.step
    # Every depth is measured on these. What a run itself clips is its transit, and must be counted.
    valid = star.usable & np.isfinite(clean.flux)
    valid[clean.outmask] = valid[clean.foreignmask] = valid[clean.transitmask] = False
    for trial, depth, (place, period) in itertools.product(range(plan.trials), plan.depths, enumerate(plan.periods)):
        stream = [settings.seed, key, trial, int(np.float64(depth).view(np.uint64)), *[place] * (place > 0)]
        planet, transits = _draw(clean, valid, plan, period, np.random.default_rng(stream))
        shape = transit_shape(time, *planet, depth=depth, exposure=exposure)
        factor = 1 - depth * shape
        # Saturated columns are already summed, and only their sums follow the star. The margin would lack the transit.
        planted = replace(star, pixels=star.pixels * factor[:, None], flux_err=star.flux_err * factor, margin=None)
        loaded = Loaded(planted, stored, positions=stored.guard.positions if stored and stored.guard else None)
        mask = planet._replace(duration=planet.duration + exposure)
        for masked in plan.maskings:
            control = clean
            if masked:  # such cadences are predicted, not fitted, and so noisier. The control must share that noise
                control = replace(clean, transitmask=np.union1d(clean.transitmask, np.flatnonzero(mask.covers(time))))
                recompute(control, settings.threads)
            result = fit(loaded, Regressors.of(clean), clean.planets + [mask] * masked, settings)
            found = [recover(time, flux, planet, shape, valid) for flux in (result.flux, control.flux * factor)]
            run = Run(depth, masked, *planet, transits, found[0] / depth, found[1] / depth)
            yield run, (look_for(planet, result, settings.threads) if plan.search else ())
