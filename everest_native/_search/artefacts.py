"""Tests that tell the spacecraft's and the star's own dips from transits."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.missions import bits
from .._base.types import Bools, Floats
from .._result.record import Record
from .._result.seasons import Season
from .binaries import other_phases, ppm
from .candidate import Check, untested
from .findings import Finding

_ENOUGH, _ENOUGH_SHARE = 5.0, 0.6  # the snr that must be left without doubtful events, or the share of it
_POINTING_LOST = bits(1, 2, 3, 4, 6)  # a tweak, safe mode, coarse or Earth point, or a momentum dump
_GAP, _SETTLING = 0.15, 0.15  # days: without data, and then until the pointing and focus are steady
_BEYOND_DOUBT = 12.0  # snr of one event, which a mere disturbance nearby does not give
_MOST_THRUSTER_CYCLES = 8  # two days, after which the wheels are spun down
_SINE_LIKE = 0.85  # of the snr; a transit that lasts a sixth of its period gives a sine 0.7


def _survives(finding: Finding, doubtful: Bools, fault: str, clean: str) -> Check:
    """Whether the signal is still there without some of its events."""
    left, count = finding.events.snr(~doubtful), int(doubtful.sum())
    passed = left >= min(_ENOUGH, _ENOUGH_SHARE * finding.snr)
    if not count:
        return Check(True, finding.snr, clean)
    if len(doubtful) == 1:
        return Check(False, 0.0, f"the event {fault}")
    return Check(passed, left, f"in {count} of {len(doubtful)} cases the event {fault}; the rest have snr {left:.1f}")


def one_event(finding: Finding) -> Check:
    events = finding.events
    if len(events.time) < 2:
        return untested("there is only one event")
    rest = np.arange(len(events.time)) != np.argmax(events.depth / events.error)
    (depth, error), (top, top_error) = events.combined(rest), events.combined(~rest)
    left, unlike = depth / error, top - depth > 3 * math.hypot(error, top_error)
    passed = left > _ENOUGH or (left > _ENOUGH / 2 and not (unlike and top > 2 * depth))
    words = f"without the strongest event, at {events.time[~rest][0]:.2f}, the snr is {left:.1f}"
    return Check(bool(passed), left, words if passed else f"one event carries the signal: {words}")


def glitches(finding: Finding) -> Check:
    better = finding.glitch_snr**2 > (finding.events.depth / finding.events.error) ** 2 + 4
    return _survives(finding, better, "is more like a sudden drop, step or flare", "no sudden drop or step fits better")


def edges(finding: Finding, seasons: Sequence[Season], times: Sequence[Floats], is_star: bool) -> Check:
    """An event is in doubt if it is weak, and lies near a gap, a breakpoint or a pointing jump.

    So is a loud one that a gap cuts into, unless the pixels show that a star dims: `is_star`.
    """
    events, reach = finding.events, finding.duration / 2
    cut, near = np.ones((2, len(events.time)), bool)
    for season, time in zip(seasons, times, strict=True):
        seen, star = time[season.rows], season.record.photometry
        gaps = np.flatnonzero(np.diff(seen) > _GAP)
        ends = np.sort(seen[np.r_[0, gaps, gaps + 1, -1]])
        inside = np.searchsorted(ends, events.time) % 2 == 1
        # The many segments of short cadence lie at no disturbance.
        joins = time[np.minimum(season.record.breakpoints, len(time) - 1)] if star.bin == 1 else time[:0]
        jumps = np.r_[time[star.quality & _POINTING_LOST > 0], joins]
        cut &= ~inside | (_distance(events.time, ends) < reach)
        beside = _distance(events.time, ends) < reach + _SETTLING
        near &= ~inside | beside | (_distance(events.time, jumps) < reach + 2 * star.step)
    doubtful = np.where(events.depth < _BEYOND_DOUBT * events.error, cut | near, cut & (not is_star))
    fault = "lies at a gap, a breakpoint or a loss of pointing"
    clean = "a gap cuts a transit, but the pixels show that a star dims" if cut.any() else f"no event {fault}"
    return _survives(finding, doubtful, fault, clean)


def _distance(times: Floats, others: Floats) -> Floats:
    nearest: Floats = np.abs(times[:, None] - others).min(axis=1, initial=np.inf)
    return nearest


def _drift(period: float, other: float, span: float) -> float:
    """Days by which two clocks part over the data."""
    return abs(period / other - 1) * span


def thrusters(finding: Finding, records: Sequence[Record]) -> Check:
    rolling = [record for record in records if record.photometry.target.mission.thruster_period]
    if not finding.period or not rolling:
        return untested("the spacecraft has no thruster period" if finding.period else "there is no period")
    cycle = rolling[0].photometry.target.mission.thruster_period or 0.0
    cycles = max(round(finding.period / cycle), 1)
    drift = _drift(finding.period, cycles * cycle, max(float(np.ptp(each.photometry.time)) for each in rolling))
    roll = 1e-6 * max(record.cdppr for record in rolling) * math.sqrt(13)  # its scatter in one cadence
    loud = finding.depth > 5 * roll or np.median(finding.events.depth / finding.events.error) > _BEYOND_DOUBT
    if cycles > _MOST_THRUSTER_CYCLES or drift > finding.duration or loud:
        return Check(True, drift / finding.duration, "the thruster firings do not explain it")
    return Check(False, drift / finding.duration, f"the period is {cycles} times that of the thruster firings")


def harmonics(finding: Finding, waves: Sequence[Sequence[float]], span: float) -> Check:
    """`waves` are the period and amplitude of each of the star's own."""
    if not finding.period:
        return untested("there is no period")
    share = finding.sine_snr / finding.snr
    if share > _SINE_LIKE:
        return Check(False, share, f"a sine reaches {share:.0%} of its snr: it is the star's rotation or pulsation")
    clear = other_phases(finding)
    bump = float(np.max(-finding.phases.depth[clear] / finding.phases.error[clear], initial=0))
    if bump > max(4.5, 0.5 * finding.snr):
        return Check(False, share, f"the flux rises by {bump:.1f} sigma at another phase: the star itself varies")
    for period, amplitude in waves:
        ratio = max(period / finding.period, finding.period / period)
        locked = ratio < 4.5 and _drift(ratio, round(ratio), span) < min(period, finding.period) / 4
        if locked and amplitude > finding.depth and finding.duration > 0.1 * min(period, finding.period):
            own = f"the star's own variation of {ppm(amplitude)} every {period:.4g} days"
            return Check(False, share, f"it is in step with {own}, and probably one of its harmonics")
    return Check(True, share, "it is not a harmonic of the star's rotation or pulsation")


def neighbors(finding: Finding, seen: Sequence[tuple[Floats, Floats]]) -> Check:
    """`seen` has, for each season, the neighbours' depths over the target's, and their snr."""
    if not seen:
        return untested("there are no reference stars to compare with")
    ratio, snr = (np.concatenate(column) for column in zip(*seen, strict=True))
    alike = (ratio > 0.3) & (snr > 3)
    # One neighbour may have a dip of its own at one time, but not at three.
    passed = alike.sum() < max(2, len(snr) / 3) and not (len(finding.events.time) >= 3 and np.any(alike & (snr > 7)))
    words = f"{alike.sum()} of {len(snr)} reference stars dim at the same times"
    return Check(bool(passed), float(alike.sum()), words if passed else f"{words}, so it is instrumental")
