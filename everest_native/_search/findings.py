"""What the core's search measures. Times are in days, and fluxes are fractions of the light."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.missions import bits
from .._base.native import core
from .._base.types import Bools, Floats
from .._model.core_calls import BAD, MISSING, OUTLIER, call, solve_inputs
from .._planets.ephemeris import Planet
from .._planets.shape import transit_shape
from .._result.fcor import fitted_rows
from .._result.seasons import Season
from .options import Scope

NEVER_AGAIN = 1e5  # days: the period of a single event, wherever one is needed
_THRUSTERS = bits(20, 21)


class Depths(NamedTuple):
    time: Floats
    depth: Floats
    error: Floats

    def combined(self, chosen: Bools) -> tuple[float, float]:
        """The weighted mean of the `chosen`, and its error; (0, inf) for none."""
        weights = self.error[chosen] ** -2
        total = weights.sum()
        return (float(weights @ self.depth[chosen] / total), float(total**-0.5)) if total else (0.0, np.inf)

    def snr(self, chosen: Bools) -> float:
        depth, error = self.combined(chosen)
        return depth / error


@dataclass(frozen=True)
class Finding:
    """everest::detail::Finding, which describes each field."""

    t0: float
    t0_err: float
    period: float
    period_err: float
    duration: float
    duration_err: float
    depth: float
    depth_err: float
    impact: float
    snr: float
    false_alarm: float
    events: Depths
    glitch_snr: Floats
    halves: Depths
    phases: Depths
    sine_snr: float
    round_shape_loss: float
    periodogram: Floats

    @property
    def planet(self) -> Planet:
        return Planet(self.t0, self.period or NEVER_AGAIN, self.duration)

    def shape(self, time: Floats, exposure: float) -> Floats:
        depth = float(np.clip(self.depth, 4e-4, 0.5))  # as in the core
        return transit_shape(time, *self.planet, depth=depth, impact=self.impact, exposure=exposure)


@dataclass(frozen=True)
class Findings:
    """everest::detail::Findings."""

    found: list[Finding]
    time: Floats
    residual: Floats
    error: Floats
    exposure: Floats
    lines: list[list[float]]
    periodogram: Floats
    shortest: float
    longest: float
    complete: bool
    outside: list[float]

    def dips(self, finding: Finding) -> Floats:
        """(rows searched) The light that it takes."""
        lost = np.zeros(len(self.time))
        for exposure in np.unique(self.exposure):
            rows = self.exposure == exposure
            lost[rows] = finding.depth * finding.shape(self.time[rows], float(exposure))
        return lost


def searched_rows(season: Season) -> Bools:
    """A cadence that was clipped while the thrusters fired is no dip of the star's."""
    record, rows = season.record, season.rows.copy()
    if record.photometry.target.mission.thruster_period:
        rows[record.outmask] &= record.photometry.quality[record.outmask] & _THRUSTERS == 0
    return rows


def find(
    seasons: Sequence[Season],
    times: Sequence[Floats],
    scope: Scope,
    threads: int,
    progress: Callable[[float], object] | None,
) -> Findings:
    """`times` are each season's, in one system."""
    given = [(*_core_inputs(season, time), season.crowding) for season, time in zip(seasons, times, strict=True)]
    result = call(core.search, given, scope.min_period, scope.max_period or 0.0, scope.false_alarm, threads, progress)
    result["found"] = [
        Finding(**each | {name: Depths(*each[name]) for name in ("events", "halves", "phases")})
        for each in result["found"]
    ]
    return Findings(**result)


def _core_inputs(season: Season, time: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
    """The search is blind: what the user has masked or fitted is only left out of its first model of the star."""
    record = season.record
    arrays, hyperparameters, stored = solve_inputs(record)
    del arrays["transit_shapes"]
    suspect = ~fitted_rows(record)
    for transit in record.transits:
        suspect |= transit.planet.covers(record.photometry.time)
    flags = np.where(searched_rows(season), OUTLIER * suspect, BAD | stored & MISSING)
    if not np.isfinite(record.kernel_params).all():  # the original's other kernels; the search fits its own anyway
        hyperparameters["kernel"] = [0.0, float(np.std(record.flux[season.rows])), 2.0]
    return arrays | {"time": np.ascontiguousarray(time), "flags": flags.astype(np.uint8)}, hyperparameters
