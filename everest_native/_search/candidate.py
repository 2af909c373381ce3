"""One signal that the search found, with its verdict."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .._planets.ephemeris import NEVER_AGAIN

PLANET, SINGLE, BINARY, OFF_TARGET, ARTEFACT = (
    "planet candidate", "single event", "eclipsing binary", "off target", "artefact",
)  # fmt: skip


class Check(NamedTuple):
    """The outcome of one vetting test."""

    passed: bool | None  # None if it could not be made
    figure: float  # docs/search.md says what each measures; NaN if it could not be made
    reason: str


def untested(why: str) -> Check:
    return Check(None, math.nan, why)


@dataclass(frozen=True)
class Candidate:
    """A periodic series of dips, or a single dip. Times are in days.

    It unpacks as (t0, period, duration), so `star.fit_transit(*candidate, impact=candidate.impact)` and
    `planets=[candidate]` work, also for a single event.

    Attributes
    ----------
    t0
        A mid-transit time near the middle of the data, in the system of the star's `time`. For seasons of missions
        with different systems, a full BJD.
    period
        None for a single event.
    duration
        From first to fourth contact.
    depth
        At mid-transit, as a fraction of the aperture's light. For several seasons, of the target's own light.
    diluted_depth, undiluted_depth
        As a fraction of the aperture's light, and of the target's own, for any number of seasons. They are equal if
        `crowding` is unknown or under 0.1.
    t0_bjd, radius_ratio, ra, dec, crowding
        `t0` as a full BJD; the planet's radius over the star's, undiluted; the target's position in degrees; and its
        share of the light, as the mean of the seasons.
    impact
        The impact parameter of the fitted shape. Only a strong signal shows it.
    t0_err, period_err, duration_err, depth_err
        Standard errors. That of the depth is for the fitted shape.
    radius, radius_err
        The planet's, in Earth radii, with the other stars' light allowed for. None unless the host has a radius, and
        for an artefact or a signal off target.
    periods
        If few transits are seen and the others would lie in gaps: every period that fits, ascending. `period` is
        then the likeliest, as a rule the shortest, and `period_err` reaches all. Otherwise it is empty.
    snr
        `depth` over `depth_err`.
    false_alarm
        The chance that this star's noise gives as good a signal anywhere in the search.
    transits
        How many have data.
    verdict
        "planet candidate", "single event", "eclipsing binary", "off target" or "artefact".
    reasons
        Why: a sentence for each test that it failed, or one that says it passed.
    tests
        Each test by name, with its `passed`, `figure` and `reason`.
    """

    t0: float
    t0_err: float
    period: float | None
    period_err: float | None
    duration: float
    duration_err: float
    depth: float
    depth_err: float
    impact: float
    snr: float
    false_alarm: float
    transits: int
    verdict: str
    reasons: list[str]
    tests: Mapping[str, Check] = field(repr=False, compare=False)
    radius: float | None = None
    radius_err: float | None = None
    periods: tuple[float, ...] = ()
    t0_bjd: float | None = None
    diluted_depth: float | None = None
    undiluted_depth: float | None = None
    radius_ratio: float | None = None
    ra: float | None = None
    dec: float | None = None
    crowding: float | None = None

    def __iter__(self) -> Iterator[float]:
        return iter((self.t0, self.period or NEVER_AGAIN, self.duration))

    def __str__(self) -> str:
        doubt = f" +/- {self.period_err:.2g}" if self.period_err and self.period_err > 0.01 else ""
        when = f"P = {self.period:.5f}{doubt} d, t0 = {self.t0:.4f}" if self.period else f"at {self.t0:.4f}"
        size = f"{1e6 * self.depth:,.0f} +/- {1e6 * self.depth_err:,.0f} ppm for {24 * self.duration:.1f} h"
        size += f", {self.radius:.3g} Earth radii" if self.radius and self.verdict in (PLANET, SINGLE) else ""
        return f"{self.verdict}: {when}, {size}, snr {self.snr:.1f}"


def planets_among(candidates: Iterable[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
    """Those that may be planets, and the eclipses that are none."""
    found = list(candidates)
    return [c for c in found if c.verdict in (PLANET, SINGLE)], [c for c in found if c.verdict in (BINARY, OFF_TARGET)]
