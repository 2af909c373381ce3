"""Searches a star's seasons, and gives each signal its verdict."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.progress import progress_bar
from .._base.timeline import as_bjd
from .._base.types import Floats
from .._base.warnings import warn
from .._io.host import Host
from .._result.record import Record
from .._result.seasons import Season, as_observed, believed_crowding, best_host, hosted, in_order, star_name
from .._result.variability import variability
from . import artefacts, binaries, host_limits, position
from .candidate import ARTEFACT, BINARY, OFF_TARGET, PLANET, SINGLE, Candidate, Check
from .difference_image import Centroid, Dimming, centroids, neighbor_depths
from .findings import Finding, Findings, find
from .leftover import warn_of_leftovers, warn_of_periodic_dimming
from .locating import predates_margin, warn_of_no_margin
from .options import Scope

_LONG = 10_000  # cadences, from which a search takes several seconds

# What failing each test means. The first that fails gives the verdict.
_MEANINGS = {
    "one_event": ARTEFACT, "glitches": ARTEFACT, "edges": ARTEFACT, "thrusters": ARTEFACT, "neighbors": ARTEFACT,
    "image": ARTEFACT, "position": OFF_TARGET, "size": BINARY, "harmonics": ARTEFACT,
    "odd_even": BINARY, "secondary": BINARY, "shape": BINARY, "duration": ARTEFACT,
}  # fmt: skip
TESTS = tuple(_MEANINGS)
_MOST_PERIODS_NAMED = 6


@dataclass(frozen=True)
class Outcome:
    """`candidates`, `findings.found` and `places` run in parallel."""

    name: str
    time_offset: float  # times are BJD minus this
    candidates: list[Candidate]
    findings: Findings
    places: list[Centroid | None]
    star_warnings: list[str]
    flat: Floats  # (2, good rows) the time, and the stars' own `flat` less 1, which knows nothing of the signals

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"star_warnings" if name == "doubts" else name: value for name, value in state.items()})


def search_records(
    records: Sequence[Record], scope: Scope, threads: int, progress: bool | None = False, host: Host | None = None
) -> Outcome:
    records, host = hosted(records, host), host or best_host(records)
    seasons, times, offset = as_observed(records[0]) if len(records) == 1 else in_order(records)
    with progress_bar(f"searching {star_name(records)}", progress, sum(map(len, times)) > _LONG) as advance:
        findings = find(seasons, times, scope, host, threads, advance)
    if not findings.complete:
        warn(
            "search_incomplete",
            "the search stopped at its limit of signals, and may have missed others. Look at the light curve",
        )
    if periods := ", ".join(f"{period:.5f}" for period in findings.outside):
        warn(
            "period_out_of_range",
            f"signals outside the range of periods were taken out, at {periods} days. Widen the range to vet them",
        )
    signals = [finding.dimming for finding in findings.found]
    sources, depths, flats, curves = zip(*_in_each_season(seasons, times, signals, threads), strict=True)
    places, elsewhere = [*map(position.combined, zip(*sources, strict=True))], zip(*depths, strict=True)
    crowding = believed_crowding(seasons[0].record) / seasons[0].crowding  # of the light that the depths are shares of
    candidates = []
    for finding, place, seen in zip(findings.found, places, elsewhere, strict=True):
        tests = _tests(finding, findings, seasons, times, place, seen, crowding, host)
        candidate = _candidate(finding, tests, findings.exposure_at(finding.t0), crowding, host)
        candidates.append(_for_other_tools(candidate, finding, seasons, offset, crowding))
    if any(map(predates_margin, records)) and any(each.verdict in (PLANET, SINGLE) for each in candidates):
        warn_of_no_margin()
    warnings: list[str] = list(dict.fromkeys(text for record in records for text in record.warnings))
    warn_of_leftovers(flats, curves, findings)
    warn_of_periodic_dimming(curves, findings)
    flat = np.hstack(flats) if candidates else np.zeros((2, 0))
    return Outcome(star_name(records), offset, candidates, findings, places, warnings, flat)


def _in_each_season(
    seasons: Sequence[Season], times: Sequence[Floats], signals: Sequence[Dimming], threads: int
) -> list[tuple[list[Centroid | None], list[tuple[Floats, Floats] | None], Floats, Floats]]:
    """The signals' sources and their depths in the neighbours, and then as `_flat_and_variability`."""
    at_once = min(threads, len(seasons))

    def measure(number: int) -> tuple[list[Centroid | None], list[tuple[Floats, Floats] | None], Floats, Floats]:
        given = seasons[number], times[number], signals, threads // at_once
        return centroids(*given), neighbor_depths(*given), *_flat_and_variability(*given[:2])

    if at_once == 1:
        return [*map(measure, range(len(seasons)))]
    with ThreadPoolExecutor(at_once) as pool:
        context = copy_context()  # which collects the warnings
        return [*pool.map(lambda number: context.copy().run(measure, number), range(len(seasons)))]


def _for_other_tools(
    candidate: Candidate, finding: Finding, seasons: Sequence[Season], offset: float, crowding: float
) -> Candidate:
    """`crowding` is the target's share of the light that `finding.depth` is a fraction of."""
    stars = [season.record.photometry for season in seasons]
    known = [star.stamp.crowding for star in stars if star.stamp.crowding >= 0]
    share = float(np.mean([believed_crowding(season.record) for season in seasons]))
    ra, dec = next((star.target.position for star in stars if star.target.position), (None, None))
    return replace(
        candidate,
        t0_bjd=as_bjd(finding.t0, offset),
        diluted_depth=finding.depth / crowding * share,
        undiluted_depth=finding.depth / crowding,
        radius_ratio=host_limits.radius_ratio(finding, crowding),
        ra=ra,
        dec=dec,
        crowding=float(np.mean(known)) if known else None,
    )


def _flat_and_variability(season: Season, time: Floats) -> tuple[Floats, Floats]:
    """Each is (2, good rows), with the time first."""
    time, flux, star = (each[season.rows] for each in (time, season.record.flux, variability(season.record)))
    return np.array([time, (flux / star - 1) / season.crowding]), np.array([time, star / np.median(star)])


def _tests(
    finding: Finding,
    findings: Findings,
    seasons: Sequence[Season],
    times: Sequence[Floats],
    place: Centroid | None,
    elsewhere: Sequence[tuple[Floats, Floats] | None],
    crowding: float,
    host: Host,
) -> dict[str, Check]:
    records = [season.record for season in seasons]
    waves, image = [*findings.lines], position.image(place)
    for joint in (record.joint for record in records if record.periodic):
        waves += [[joint.period, float(np.ptp(joint.stellar_model))]] if joint and joint.period else []
    return {
        "one_event": artefacts.one_event(finding),
        "glitches": artefacts.glitches(finding),
        "edges": artefacts.edges(finding, seasons, times, image.passed is True),
        "thrusters": artefacts.thrusters(finding, records),
        "neighbors": artefacts.neighbors(finding, [each for each in elsewhere if each]),
        "image": image,
        "position": position.position(place),
        "size": host_limits.size(finding, crowding, host),
        "harmonics": artefacts.harmonics(finding, waves, max(float(np.ptp(time)) for time in times)),
        "odd_even": binaries.odd_even(finding),
        "secondary": binaries.secondary(finding),
        "shape": binaries.shape(finding, crowding),
        "duration": host_limits.duration(finding, crowding, host, findings.exposure_at(finding.t0)),
    }


def _candidate(finding: Finding, tests: dict[str, Check], exposure: float, crowding: float, host: Host) -> Candidate:
    failed = [name for name in TESTS if tests[name].passed is False]
    made = sum(test.passed is not None for test in tests.values())
    reasons = [tests[name].reason for name in failed] or [f"it passes all {made} tests that these data allow"]
    verdict = _MEANINGS[failed[0]] if failed else PLANET if finding.period else SINGLE
    if failed[:1] == ["duration"] and host_limits.is_eclipse_like(
        finding, exposure
    ):  # a larger body, or a larger star's
        verdict = BINARY
    if not failed and host_limits.needs_small_star(finding, crowding, host):
        reasons.append(tests["size"].reason)
    if finding.period and len(finding.events.time) == 2:
        reasons.append("only two transits are seen, so they may be unrelated")
    if periods := finding.periods:
        named = ", ".join(f"{period:.4f}" for period in periods[:_MOST_PERIODS_NAMED])
        more = f", and others up to {periods[-1]:.4f}" * (len(periods) > _MOST_PERIODS_NAMED)
        reasons.append(f"{len(periods)} periods fit, since their other transits lie in gaps: {named}{more} days")
    if finding.times:
        hours = 24 * np.abs(finding.planet.offsets(finding.events.time)).max()
        reasons.append(
            f"the transits are up to {hours:.1f} hours early or late. The period is their mean one, and a fit with a "
            "strict period gives too small a depth"
        )
    radius = (None, None) if verdict in (ARTEFACT, OFF_TARGET) else host_limits.radius(finding, crowding, host)
    return Candidate(
        finding.t0, finding.t0_err, finding.period or None, finding.period_err if finding.period else None,
        finding.duration, finding.duration_err, finding.depth, finding.depth_err, finding.impact, finding.snr,
        finding.false_alarm, len(finding.events.time),
        verdict, reasons, tests, *radius, tuple(finding.periods),
    )  # fmt: skip
