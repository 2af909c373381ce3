"""Searches a star's seasons, and gives each signal its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.progress import progress_bar
from .._base.types import Floats
from .._base.warnings import warn
from .._result.good import good_rows
from .._result.record import Record
from .._result.seasons import Season, believed_crowding, join_seasons, star_name
from .._result.variability import variability
from . import artefacts, binaries
from .candidate import ARTEFACT, BINARY, OFF_TARGET, PLANET, SINGLE, Candidate, Check
from .findings import Finding, Findings, find
from .options import Scope
from .pixels import Onlooker, Place

_OFF_TARGET = 3.5  # sigma in two dimensions, which noise reaches once in 450
_BEYOND_APERTURE = 3.0  # pixels by which a depth that is half the truth may throw the centroid of an outlying star
_BLIND = 10.0  # pixels, wider than an aperture: a position in such doubt tests nothing
_LONG = 10_000  # cadences, from which a search takes several seconds
_FEWEST_ADDED = 100  # rows that a season must add to a shorter cadence's, or the core would refuse it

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
    places: list[Place | None]
    doubts: list[str]  # the stars' own warnings
    flat: Floats  # (2, good rows) the time, and the stars' own `flat` less 1, which knows nothing of the signals


def search_records(records: Sequence[Record], scope: Scope, threads: int, progress: bool | None = False) -> Outcome:
    if len(records) == 1:
        seasons = [Season(records[0], good_rows(records[0]), 1.0)]
    else:
        seasons = [
            season
            for season in join_seasons(records)
            if season.rows.sum() >= min(_FEWEST_ADDED, good_rows(season.record).sum())
        ]
    seasons.sort(key=lambda season: season.record.photometry.time[0] + _offset(season))
    offset = _offset(seasons[0]) if len({*map(_offset, seasons)}) == 1 else 0.0
    times = [season.record.photometry.time + (_offset(season) - offset) for season in seasons]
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
    onlookers = [Onlooker(season, time) for season, time in zip(seasons, times, strict=True)]
    places = [_most_telling([onlooker.place(finding) for onlooker in onlookers]) for finding in findings.found]
    candidates = [
        _candidate(finding, _tests(finding, findings, onlookers, place))
        for finding, place in zip(findings.found, places, strict=True)
    ]
    doubts: list[str] = list(dict.fromkeys(text for record in records for text in record.warnings))
    return Outcome(
        star_name(records), offset, candidates, findings, places, doubts, _flat(onlookers if candidates else [])
    )


def _flat(onlookers: list[Onlooker]) -> Floats:
    parts = [np.zeros((2, 0))]
    for onlooker in onlookers:
        record, rows, crowding = onlooker.season.record, onlooker.season.rows, onlooker.season.crowding
        parts.append(np.array([onlooker.time, (record.flux / variability(record) - 1) / crowding])[:, rows])
    return np.hstack(parts)


def _offset(season: Season) -> float:
    return season.record.photometry.target.mission.time_offset


def _most_telling(places: list[Place | None]) -> Place | None:
    """Of the seasons: the most significant offset if there is one, or else the most precise."""
    known = [place for place in places if place]
    off = [place for place in known if place.significance > _OFF_TARGET]
    return min(off or known, key=lambda place: np.trace(place.covariance), default=None)


def _reach(place: Place) -> float:
    """Pixels from the target within which the signal's source could hide."""
    return float(_OFF_TARGET * np.sqrt(np.linalg.eigvalsh(place.covariance)[-1]))


def _image(place: Place | None) -> Check:
    """A star only ever loses light, so the centroid of the loss lies within the aperture."""
    if place is None or (places := place.star.places) is None:
        return binaries.untested("the pixels do not show where the light is lost")
    beyond = np.maximum(places.min(axis=0) - place.source, place.source - places.max(axis=0))
    if np.any(beyond > _BEYOND_APERTURE + _OFF_TARGET * np.sqrt(np.diag(place.covariance))):
        return Check(False, float(beyond.max()), "some pixels gain what others lose: the image moves, or is damaged")
    if _reach(place) > _BLIND:
        return binaries.untested(_TOO_NOISY)
    return Check(True, float(max(beyond.max(), 0)), "the pixels change as if a star dims")


def _position(place: Place | None) -> Check:
    if place is None:
        return binaries.untested("the pixels do not show where the light is lost")
    sigma, (row, column) = place.significance, place.source
    apart = f"{place.offset:.2f} pixels from the target's centre, {sigma:.1f} sigma"
    if sigma > _OFF_TARGET:
        return Check(
            False, sigma, f"the light is lost off target, towards row {row:.1f} and column {column:.1f}: {apart}"
        )
    if (reach := _reach(place)) > _BLIND:
        return binaries.untested(_TOO_NOISY)
    return Check(True, sigma, f"the light is lost {apart}; a source within {reach:.1f} pixels is not ruled out")


def _tests(finding: Finding, findings: Findings, onlookers: list[Onlooker], place: Place | None) -> dict[str, Check]:
    seasons = [onlooker.season for onlooker in onlookers]
    records = [season.record for season in seasons]
    crowding = believed_crowding(records[0]) / seasons[0].crowding
    waves = [*findings.lines]
    for joint in (record.joint for record in records if record.periodic):
        waves += [[joint.period, float(np.ptp(joint.stellar_model))]] if joint and joint.period else []
    elsewhere = [seen for onlooker in onlookers if (seen := onlooker.neighbors(finding))]
    return {
        "one_event": artefacts.one_event(finding),
        "glitches": artefacts.glitches(finding),
        "edges": artefacts.edges(finding, seasons, [onlooker.time for onlooker in onlookers]),
        "thrusters": artefacts.thrusters(finding, records),
        "neighbors": artefacts.neighbors(finding, elsewhere),
        "image": _image(place),
        "position": _position(place),
        "size": binaries.size(finding, crowding),
        "harmonics": artefacts.harmonics(finding, waves, max(float(np.ptp(each.time)) for each in onlookers)),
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
    return Candidate(
        finding.t0, finding.t0_err, finding.period or None, finding.period_err if finding.period else None,
        finding.duration, finding.duration_err, finding.depth, finding.depth_err, finding.impact, finding.snr,
        finding.false_alarm, len(finding.events.time),
        _MEANINGS[failed[0]] if failed else PLANET if finding.period else SINGLE,
        reasons, tests,
    )  # fmt: skip
