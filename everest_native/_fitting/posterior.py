"""The core's posterior of the planets, with the point that fits best so far. planet_fit.hpp has the coordinates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.native import core
from .._base.types import Bools, Floats, Ints
from .._io.host import Host
from .._model.core_calls import call
from .._model.noise import season_inputs
from .._planets.ephemeris import Planet
from .._result.seasons import Season, crowding_error

ABSENT, OWN_DENSITY, STARS_DENSITY = range(3)
EPOCH, PERIOD, DEPTH, IMPACT, DURATION = range(COORDINATES := 5)
DESCRIBED = ("t0", "period", "duration", "radius_ratio", "impact", "depth", "density", "scaled_axis")

_REACH = 3.0  # given durations from the time that is due, within which every transit must lie
_MASKED = 0.65  # the same for the rows that the noise is not learnt from; a given duration is often a little short
_DENSITY_ERROR, _LEAST_DENSITY_ERROR = 0.1, 0.005  # relative: if the host gives none, and if it gives 0
_DARKENING_ERROR = 0.1  # of each coefficient; stellar models and measurements differ by about this much
_SPREAD_OF_DARKENING = 0.2  # the same about the Sun's, for an unknown star; F to M dwarfs lie within about that
_USUAL_IMPACT, _USUAL_ROOT = 0.3, 0.03


class Given(NamedTuple):
    """A planet as the fit counts its transits: from the one nearest to the middle of those that have data."""

    planet: Planet
    number: int  # of that transit, counted from the user's t0
    single: bool  # it has no period

    @classmethod
    def of(cls, planet: Planet, single: bool, time: Floats) -> "Given":
        """`time` has the rows that are used."""
        seen = time[np.abs(time - planet.t0) < planet.duration / 2] if single else time[planet.covers(time)]
        if not len(seen):
            when = f"at {planet.t0:.4f}" if single else f"with t0 {planet.t0:.4f} and period {planet.period:.6g}"
            raise InputError(
                f"the planet {when} has no transit in the data, which run from {time.min():.2f} to {time.max():.2f}. "
                "Check its ephemeris, and that t0 is in the same time system or is a full BJD"
            )
        numbers = np.rint((seen - planet.t0) / planet.period)
        number = 0 if single else int(numbers[np.abs(numbers - numbers.mean()).argmin()])
        return cls(planet._replace(t0=planet.t0 + number * planet.period), number, single)


class Posterior:
    def __init__(
        self, seasons: Sequence[Season], times: Sequence[Floats], given: Sequence[Given], host: Host, threads: int
    ) -> None:
        missions = [season.record.photometry.target.mission for season in seasons]
        self.bands = list(dict.fromkeys(mission.band for mission in missions))
        step = max(season.record.photometry.step for season in seasons)
        planets = [each.planet for each in given]
        inputs = [season_inputs(s, t, _in_transit(planets, t, step)) for s, t in zip(seasons, times, strict=True)]
        self.reach = [min(_REACH * planet.duration + step, planet.period / 2) for planet in planets]
        ephemerides = [
            (each.planet.t0, 0.0 if each.single else each.planet.period, each.planet.duration, reach)
            for each, reach in zip(given, self.reach, strict=True)
        ]
        bands = [self.bands.index(mission.band) for mission in missions]
        self._core = call(core.PlanetFit, inputs, bands, [*map(crowding_error, seasons)], ephemerides, threads)
        self.time, self.exposure = self._core.time(), self._core.exposure()
        self.given, self.cycles = given, [np.array(each) for each in self._core.cycles()]

        self.roles = [ABSENT] * len(given)
        self.late: list[Floats | None] = [None] * len(given)  # days, for each cycle, if the times are held fixed
        self.by_density = False
        self.density_prior = (0.0, 0.0)  # the log's centre and error; no prior if that is 0
        if host.density is not None:
            error = _DENSITY_ERROR if host.density_err is None else host.density_err / host.density
            self.density_prior = math.log(host.density), max(error, _LEAST_DENSITY_ERROR)
        u1, u2 = host.limb_darkening or missions[0].limb_darkening
        self._darkening = u1, u2, _DARKENING_ERROR if host.limb_darkening else _SPREAD_OF_DARKENING
        usual = np.clip([(u1 + u2) ** 2, u1 / max(2 * (u1 + u2), 1e-9)], 0.02, 0.98)
        self.point: Floats = np.r_[np.tile(self.usual(), len(given)), np.tile(usual, len(self.bands))]

    @staticmethod
    def usual() -> Floats:
        """A planet's coordinates at its given ephemeris."""
        return np.array([0, 0, _USUAL_ROOT, _USUAL_IMPACT, 0], float)

    def own(self, planet: int) -> Floats:
        """A view of its coordinates in `point`."""
        return self.point[COORDINATES * planet : COORDINATES * (planet + 1)]

    def configure(self) -> None:
        """After a change of `roles`, `late` or `by_density`."""
        late: list[list[float]] = [[] if each is None else each.tolist() for each in self.late]
        call(self._core.set_model, self.roles, late, self.density_prior, self.by_density, self._darkening)

    def free(self, planets: Sequence[int] | None = None) -> Ints:
        """The places of the coordinates that vary: of these planets, or else of all and of the limb darkening."""
        varies = np.zeros(len(self.point), bool)
        varies[COORDINATES * len(self.roles) :] = planets is None
        for p in range(len(self.roles)) if planets is None else planets:
            role, timed = self.roles[p], self.late[p] is None
            follows = role == STARS_DENSITY and p != self.roles.index(STARS_DENSITY)
            own = [timed, timed and self.transits(p) > 1, True, True, not follows]
            varies[COORDINATES * p : COORDINATES * (p + 1)] = np.array(own) & (role != ABSENT)
        return np.flatnonzero(varies)

    def transits(self, planet: int) -> int:
        """How many have data within their given duration."""
        given = self.given[planet].planet
        return len(np.unique(np.rint((self.time[given.covers(self.time)] - given.t0) / given.period)))

    def filled(self, values: Floats, places: Ints) -> Floats:
        """(count, dimensions) `point`, with `values` (count, places) put in."""
        points = np.tile(self.point, (len(values), 1))
        points[:, places] = values
        return points

    def log_posterior(self, points: Floats) -> Floats:
        found: Floats = self._core.evaluate(points)[::2]
        return found

    def log_likelihood(self, points: Floats) -> Floats:
        found: Floats = self._core.evaluate(points)[1::2]
        return found

    def describe(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """Each of DESCRIBED (count, planets), and the limb darkening (count, bands, 2)."""
        table = call(self._core.describe, points).reshape(len(points), -1)
        planets, darkening = np.split(table, [len(DESCRIBED) * len(self.roles)], axis=1)
        columns = planets.reshape(len(points), -1, len(DESCRIBED)).transpose(2, 0, 1)
        return dict(zip(DESCRIBED, columns, strict=True)), darkening.reshape(len(points), -1, 2)

    def best(self, planet: int) -> dict[str, float]:
        return {name: float(values[0, planet]) for name, values in self.describe(self.point[None])[0].items()}

    def lost(self, planet: int) -> Floats:
        """(rows) The share of the target's light that it takes."""
        lost: Floats = call(self._core.lost, self.point, planet)
        return lost

    def try_times(self, planet: int, late: Floats) -> tuple[Floats, Floats]:
        """For each transit, were it so `late` (cycles, tries): the data's match with it, and its squared snr."""
        found = call(self._core.try_times, self.point, planet, np.ascontiguousarray(late)).reshape(*late.shape, 2)
        return found[..., 0], found[..., 1]

    def amplitude(self, template: Floats, others: Sequence[Floats]) -> tuple[float, float]:
        """Of a loss of light (rows) with its error, beside `others` of any size. NaN if the data do not show it."""
        columns = -np.column_stack([template, *(other for other in others if other.any())])
        try:
            sizes, covariance = self._core.fit(np.ascontiguousarray(columns))
        except ValueError:
            return math.nan, math.nan
        return float(sizes[0]), math.sqrt(covariance[0])

    def residuals(self, lost: Floats) -> Floats:
        left: Floats = self._core.residuals(-lost)
        return left


def _in_transit(planets: Sequence[Planet], time: Floats, step: float) -> Bools:
    """Unless that leaves too little to learn the noise from."""
    rows: Bools = np.any([np.abs(each.offsets(time)) < _MASKED * each.duration + step / 2 for each in planets], axis=0)
    return rows if rows.mean() < 0.6 else np.zeros(len(rows), bool)
