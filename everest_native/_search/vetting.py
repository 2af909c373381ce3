"""Searches a star's seasons, and gives each signal its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np

from .._base.progress import progress_bar
from .._base.types import Floats
from .._base.warnings import warn
from .._result.good import good_rows
from .._result.record import Record
from .._result.seasons import Season, believed_crowding, in_order, star_name
from .._result.variability import variability
from . import artefacts, binaries
from .candidate import ARTEFACT, BINARY, OFF_TARGET, PLANET, SINGLE, Candidate, Check
from .difference_image import Centroid, centroids, neighbor_depths
from .findings import Finding, Findings, find
from .leftover import warn_of_leftovers
from .options import Scope

_OFF_TARGET = 3.5  # sigma in two dimensions, which noise reaches once in 450
_BEYOND_APERTURE = 3.0  # pixels by which a depth that is half the truth may throw the centroid of an outlying star
_TOO_WIDE = 10.0  # pixels, wider than an aperture: a position in such doubt tests nothing
_LONG = 10_000  # cadences, from which a search takes several seconds

# What failing each test means. The first that fails gives the verdict.
_MEANINGS = {
    "one_event": ARTEFACT, "glitches": ARTEFACT, "edges": ARTEFACT, "thrusters": ARTEFACT, "neighbors": ARTEFACT,
    "image": ARTEFACT, "position": OFF_TARGET, "size": BINARY, "harmonics": ARTEFACT,
    "odd_even": BINARY, "secondary": BINARY, "shape": BINARY, "duration": ARTEFACT,
}  # fmt: skip
TESTS = tuple(_MEANINGS)
_TOO_NOISY = "the pixels are too noisy to show where the light is lost"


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


def search_records(records: Sequence[Record], scope: Scope, threads: int, progress: bool | None = False) -> Outcome:
    if len(records) == 1:  # its depths stay fractions of the aperture's light
        star = records[0].photometry
        seasons, times, offset = (
            [Season(records[0], good_rows(records[0]), 1.0)],
            [star.time],
            star.target.mission.time_offset,
        )
    else:
        seasons, times, offset = in_order(records)
    with progress_bar(f"searching {star_name(records)}", progress, sum(map(len, times)) > _LONG) as advance:
        findings = find(seasons, times, scope, threads, advance)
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
    by_season = [(season, time, findings.found, threads) for season, time in zip(seasons, times, strict=True)]
    places = [*map(_most_telling, zip(*starmap(centroids, by_season), strict=True))]
    elsewhere = zip(*starmap(neighbor_depths, by_season), strict=True)
    candidates = [
        _candidate(finding, _tests(finding, findings, seasons, times, place, [each for each in seen if each]))
        for finding, place, seen in zip(findings.found, places, elsewhere, strict=True)
    ]
    warnings: list[str] = list(dict.fromkeys(text for record in records for text in record.warnings))
    flats = [*map(_flat, seasons, times)]
    warn_of_leftovers(flats, findings)
    flat = np.hstack(flats) if candidates else np.zeros((2, 0))
    return Outcome(star_name(records), offset, candidates, findings, places, warnings, flat)


def _flat(season: Season, time: Floats) -> Floats:
    return np.array([time, (season.record.flux / variability(season.record) - 1) / season.crowding])[:, season.rows]


def _most_telling(places: Sequence[Centroid | None]) -> Centroid | None:
    """Of the seasons: the most significant offset if there is one, or else the most precise."""
    known = [place for place in places if place]
    off = [place for place in known if place.significance > _OFF_TARGET]
    return min(off or known, key=lambda place: np.trace(place.covariance), default=None)


def _reach(place: Centroid) -> float:
    """Pixels from the target within which the signal's source could hide."""
    return float(_OFF_TARGET * np.sqrt(np.linalg.eigvalsh(place.covariance)[-1]))


def _image(place: Centroid | None) -> Check:
    """A star only ever loses light, so the centroid of the loss lies within the aperture."""
    if place is None or (places := place.star.places) is None:
        return binaries.untested("the pixels do not show where the light is lost")
    beyond = np.maximum(places.min(axis=0) - place.source, place.source - places.max(axis=0))
    if np.any(beyond > _BEYOND_APERTURE + _OFF_TARGET * np.sqrt(np.diag(place.covariance))):
        return Check(False, float(beyond.max()), "some pixels gain what others lose: the image moves, or is damaged")
    if _reach(place) > _TOO_WIDE:
        return binaries.untested(_TOO_NOISY)
    return Check(True, float(max(beyond.max(), 0)), "the pixels change as if a star dims")


def _position(place: Centroid | None) -> Check:
    if place is None:
        return binaries.untested("the pixels do not show where the light is lost")
    sigma, (row, column) = place.significance, place.source
    apart = f"{place.offset:.2f} pixels from the target's centre, {sigma:.1f} sigma"
    if sigma > _OFF_TARGET:
        return Check(
            False, sigma, f"the light is lost off target, towards row {row:.1f} and column {column:.1f}: {apart}"
        )
    if (reach := _reach(place)) > _TOO_WIDE:
        return binaries.untested(_TOO_NOISY)
    return Check(True, sigma, f"the light is lost {apart}; a source within {reach:.1f} pixels is not ruled out")


def _tests(
    finding: Finding,
    findings: Findings,
    seasons: Sequence[Season],
    times: Sequence[Floats],
    place: Centroid | None,
    elsewhere: Sequence[tuple[Floats, Floats]],
) -> dict[str, Check]:
    records = [season.record for season in seasons]
    crowding = believed_crowding(records[0]) / seasons[0].crowding
    waves = [*findings.lines]
    for joint in (record.joint for record in records if record.periodic):
        waves += [[joint.period, float(np.ptp(joint.stellar_model))]] if joint and joint.period else []
    return {
        "one_event": artefacts.one_event(finding),
        "glitches": artefacts.glitches(finding),
        "edges": artefacts.edges(finding, seasons, times),
        "thrusters": artefacts.thrusters(finding, records),
        "neighbors": artefacts.neighbors(finding, elsewhere),
        "image": _image(place),
        "position": _position(place),
        "size": binaries.size(finding, crowding),
        "harmonics": artefacts.harmonics(finding, waves, max(float(np.ptp(time)) for time in times)),
        "odd_even": binaries.odd_even(finding),
        "secondary": binaries.secondary(finding),
        "shape": binaries.shape(finding, crowding),
        "duration": artefacts.duration(finding, float(findings.exposure[np.abs(findings.time - finding.t0).argmin()])),
    }


def _candidate(finding: Finding, tests: dict[str, Check]) -> Candidate:
    failed = [name for name in TESTS if tests[name].passed is False]
    made = sum(test.passed is not None for test in tests.values())
    reasons = [tests[name].reason for name in failed] or [f"it passes all {made} tests that could be made"]
    if finding.period and len(finding.events.time) == 2:
        reasons.append("only two transits are seen, so they may be unrelated, or have another period that fits both")
    if finding.times:
        hours = 24 * np.abs(finding.planet.offsets(finding.events.time)).max()
        reasons.append(
            f"the transits are up to {hours:.1f} hours early or late. The period is their mean one, and a fit with a "
            "strict period gives too small a depth"
        )
    return Candidate(
        finding.t0, finding.t0_err, finding.period or None, finding.period_err if finding.period else None,
        finding.duration, finding.duration_err, finding.depth, finding.depth_err, finding.impact, finding.snr,
        finding.false_alarm, len(finding.events.time),
        _MEANINGS[failed[0]] if failed else PLANET if finding.period else SINGLE,
        reasons, tests,
    )  # fmt: skip
