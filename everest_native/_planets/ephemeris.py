"""Ephemerides of known planets, and the cadences that they mask."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.convert import as_days
from .._base.errors import InputError
from .._base.limits import FEWEST_CADENCES
from .._base.missions import MISSIONS, Mission
from .._base.timeline import FULL_JULIAN_DATE, cadence_length
from .._base.types import Bools, Floats
from .._base.warnings import warn
from .shape import transit_shape

# Days in each mission's own system within which its catalogues' epochs lie: Kepler's quarters 0 to 17, and TESS from
# sector 1 on. K2 has none, since its dates are also those of TESS, which came back to its fields.
_EPOCHS = {"Kepler": (120.0, 1592.0), "TESS": (1325.0, math.inf)}
NEVER_AGAIN = 1e5  # days: the period of a single event, wherever one is needed
_NEAR = 30.0  # days by which a file may be trimmed, so that an epoch from its own season lies outside it
_EARLIEST_DATE = 50.0  # Kepler's first data in BJD - 2454900. A smaller "period" cannot be a date


class Planet(NamedTuple):
    """Days; t0 is in the light curve's time system."""

    t0: float
    period: float
    duration: float

    def offsets(self, time: Floats) -> Floats:
        """Days from the nearest mid-transit."""
        offsets: Floats = (time - self.t0 + self.period / 2) % self.period - self.period / 2
        return offsets

    def covers(self, time: Floats) -> Bools:
        return np.abs(self.offsets(time)) < self.duration / 2

    def resembles(self, other: "Planet", time: Floats) -> bool:
        """Whether both describe the same transits: one period is a multiple of the other, and they mostly overlap."""
        ratio = max(self.period, other.period) / min(self.period, other.period)
        ours, theirs = self.covers(time), other.covers(time)
        return abs(ratio - round(ratio)) < 0.01 and bool(2 * np.sum(ours & theirs) >= min(ours.sum(), theirs.sum()) > 0)


@dataclass(frozen=True)
class FittedTransit:
    """A transit whose depth is solved for together with the PLD weights.

    Attributes
    ----------
    depth, depth_err
        At mid-transit, as a fraction of the aperture's light at the time.
    planet, impact, limb_darkening
        As they were given, and held fixed. `planet` is (t0, period, duration).
    """

    planet: Planet
    impact: float
    limb_darkening: tuple[float, float]
    depth: float  # at mid-transit, as a fraction of the star's light at the time
    depth_err: float = math.nan
    _crowding = math.nan  # the star's, and so no field

    def _diluted_by(self, crowding: float) -> "FittedTransit":
        """A copy that knows the target's share of the light."""
        copy = replace(self)
        vars(copy)["_crowding"] = crowding
        return copy

    @property
    def undiluted_depth(self) -> float:
        """`depth` as a fraction of the target's own light, if the transit is the target's. NaN if that is unknown."""
        return self.depth / self._crowding if self._crowding > 0 else math.nan

    @property
    def undiluted_depth_err(self) -> float:
        """From `depth_err` alone: the error of `crowding` is not in it."""
        return self.depth_err / self._crowding if self._crowding > 0 else math.nan

    def shape(self, time: Floats) -> Floats:
        return self._exposed(time, cadence_length(time))

    def _exposed(self, time: Floats, exposure: float) -> Floats:
        return transit_shape(
            time,
            *self.planet,
            depth=float(np.clip(self.depth, 1e-6, 0.99)),  # sets the planet's size, and so the ingress
            impact=self.impact,
            limb_darkening=self.limb_darkening,
            exposure=exposure,
        )


def check_ephemeris(t0: Any, period: Any, duration: Any) -> Planet:
    """The three values in days, if they can describe a transit."""
    days = [as_days(name, value) for name, value in zip(Planet._fields, (t0, period, duration), strict=True)]
    for name, value in zip(Planet._fields, days, strict=True):
        if value.shape != () or not np.isfinite(value):
            raise InputError(f"the planet's {name} is {value}, but must be one finite number of days")
        if name != "t0" and value <= 0:
            raise InputError(f"the planet's {name} is {value:g}, but must be a positive number of days")
    planet = Planet(*map(float, days))
    if planet.duration >= planet.period:
        raise InputError(
            f"the planet's duration, {planet.duration:g}, is not shorter than its period, {planet.period:g}. "
            "Both are in days, and the order is (t0, period, duration)"
        )
    return planet


def place_epoch(planet: Planet, mission: Mission, time: Floats) -> Planet:
    """The planet in a light curve's time system, with a warning if its t0 seems to be something else."""
    t0, period, _ = planet
    if not mission.time_offset:
        if (t0 > FULL_JULIAN_DATE) != (time[0] > FULL_JULIAN_DATE):
            raise InputError(f"t0 is {t0:.10g}, but must be in the system of the times, which begin at {time[0]:.10g}")
        return planet
    if t0 > FULL_JULIAN_DATE:
        return planet._replace(t0=t0 - mission.time_offset)
    first, last = _EPOCHS.get(mission.name, (math.inf, -math.inf))
    usual = first <= t0 <= last
    away = max(time[0] - t0, t0 - time[-1])
    system = f"the data, which are in BJD - {mission.time_offset:.0f}"
    shifts = {other.time_offset - mission.time_offset for other in MISSIONS.values()} - {0.0}
    if away > 0 and not usual and 0 < t0 < period and period > _EARLIEST_DATE:
        warn(
            "t0_period_swapped",
            f"the planet's t0, {t0:g}, looks like a period, and its period, {period:.10g}, like a date. The order is "
            "(t0, period, duration), not period first as in lightkurve. If it is meant so, give t0 as a full BJD",
        )
    elif abs(t0 - time[0]) > 4000:  # BJD - 2450000, common in papers, is 4,833 or 7,000 days off
        warn(
            "t0_time_system",
            f"the planet's t0, {t0:g}, is over ten years from {system}. If it has another offset, give a full BJD",
        )
    elif away > period + _NEAR and (not usual or any(time[0] <= t0 + shift <= time[-1] for shift in shifts)):
        warn(
            "t0_time_system",
            f"the planet's t0, {t0:g}, is {away:.0f} days from {system}, and may be in another mission's system "
            "(BTJD is BJD - 2457000, and BKJD is BJD - 2454833). To be sure, give a full BJD",
        )
    return planet


def place(planet: Planet, mission: Mission, time: Floats) -> Planet:
    """The planet in a light curve's time system, with warnings on what speaks against its ephemeris."""
    planet = place_epoch(planet, mission, time)
    # A central transit of the Sun lasts 0.076 d (P / 1 d)^(1/3); few stars give over four times that.
    if planet.duration > min(max(0.3 * planet.period ** (1 / 3), 0.4), 0.99):
        warn(
            "duration_too_long",
            f"the planet's duration, {planet.duration:g} days, is long for a period of {planet.period:g} days. "
            f"If it is in hours, pass {planet.duration / 24:.4g}",
        )
    if not planet.covers(time).any():
        warn(
            "no_transit_in_data",
            f"the planet with period {planet.period:g} days has no transit in the data, so it masks nothing",
        )
    return planet


def parse_planets(planets: Any) -> tuple[Planet, ...]:
    """The `planets` option."""
    if planets is None:
        return ()
    if isinstance(planets, str) or not isinstance(planets, Iterable):
        raise InputError(f"planets is {planets!r}, but must be a list of (t0, period, duration) in days")
    planets = list(planets)
    if len(planets) == 3 and not any(map(_is_several, planets)):
        planets = [planets]  # one triple, without the list around it
    return tuple(map(_parse_planet, planets))


def _is_several(item: Any) -> bool:
    """A quantity has `__iter__` too, but no dimension. A search's candidate has that alone."""
    return isinstance(item, Iterable) and not isinstance(item, str) and getattr(item, "ndim", 1) > 0


def _parse_planet(values: Any) -> Planet:
    try:
        t0, period, duration = values
    except (TypeError, ValueError):
        raise InputError(f"a planet is {values!r}, but must be (t0, period, duration) in days") from None
    return check_ephemeris(t0, period, duration)


def in_transit(planets: Iterable[Planet], time: Floats) -> Bools:
    mask = np.zeros(len(time), bool)
    for planet in planets:
        mask |= planet.covers(time)
    return mask


def check_room(usable: Bools, masked: Bools) -> None:
    """Refuse masks that leave too little to fit."""
    left, needed = np.sum(usable & ~masked), max(FEWEST_CADENCES, usable.sum() // 10)
    if left < needed:
        raise InputError(
            f"the masks leave too little to fit: {left} of {usable.sum()} usable cadences, and {needed} are "
            "needed. Check that the planets' durations are in days"
        )
