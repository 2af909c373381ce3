"""What the core's search measures. Times are in days, and fluxes are fractions of the light."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.native import core
from .._base.types import Bools, Floats
from .._io.host import Host
from .._model.core_calls import call
from .._model.noise import season_inputs
from .._planets.ephemeris import NEVER_AGAIN, Planet
from .._planets.shape import transit_shape
from .._result.seasons import Season
from .difference_image import Dimming
from .options import Scope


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
    times: Sequence[float] = ()
    periods: Sequence[float] = ()
    limb_darkening: tuple[float, float] = (0.4, 0.26)

    def on_time(self, time: Floats) -> Floats:
        """`time`, less what the nearest transit is late by."""
        if not self.times:
            return time
        actual = np.array(self.times)
        late = self.planet.offsets(actual)
        shifted: Floats = time - late[np.rint(np.interp(time, actual, np.arange(len(actual)))).astype(int)]
        return shifted

    @property
    def planet(self) -> Planet:
        return Planet(self.t0, self.period or NEVER_AGAIN, self.duration)

    def shape(self, time: Floats, exposure: float) -> Floats:
        depth = float(np.clip(self.depth, 0, 0.9999))  # as in the core
        return transit_shape(
            time, *self.planet, depth=depth, impact=self.impact, limb_darkening=self.limb_darkening, exposure=exposure
        )

    @property
    def dimming(self) -> Dimming:
        return Dimming(self.t0, self.period, self.duration, self.depth, self.depth_err, self.impact, self.times)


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
    unlisted: Sequence[Sequence[float]] = ()

    def exposure_at(self, time: float) -> float:
        return float(self.exposure[np.abs(self.time - time).argmin()])

    def spectrum(self, number: int) -> tuple[Floats, Floats]:
        """The periods that were tried, and the snr in that finding's periodogram; after the last, in what is left."""
        snr = self.found[number].periodogram if number < len(self.found) else self.periodogram
        edges = np.geomspace(self.shortest, self.longest, len(snr) + 1)
        return np.sqrt(edges[1:] * edges[:-1])[snr > 0], snr[snr > 0]

    def dips(self, finding: Finding) -> Floats:
        """(rows searched) The light that it takes."""
        lost = np.zeros(len(self.time))
        for exposure in np.unique(self.exposure):
            rows = self.exposure == exposure
            lost[rows] = finding.depth * finding.shape(finding.on_time(self.time[rows]), float(exposure))
        return lost


def find(
    seasons: Sequence[Season],
    times: Sequence[Floats],
    scope: Scope,
    host: Host,
    threads: int,
    progress: Callable[[float], object] | None,
) -> Findings:
    """`times` are each season's, in one system."""
    given = [*map(season_inputs, seasons, times)]
    darkening = host.limb_darkening or seasons[0].record.photometry.target.mission.limb_darkening
    limits = scope.min_period, scope.max_period or 0.0, scope.false_alarm
    result = call(core.search, given, *limits, host.density or 0.0, darkening, threads, progress)
    result["found"] = [
        Finding(
            **each | {name: Depths(*each[name]) for name in ("events", "halves", "phases")}, limb_darkening=darkening
        )
        for each in result["found"]
    ]
    return Findings(**result)
