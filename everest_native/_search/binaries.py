"""Tests that tell an eclipsing binary from a planet."""

import math

import numpy as np

from .._base.types import Bools
from .candidate import Check, untested
from .findings import Finding

_AT_KNOWN_PHASE = 3.3  # sigma: noise reaches it once in a thousand, and a signal of 5 sigma 24 times in 25
_ECLIPSE = 7.0  # sigma; the errors within a deep one are large, and yet it has data
_SHAPE_ERROR = 0.01  # of the depth: what sampling and spots may make odd and even transits differ by
_BRIGHTEST_PLANET = 0.12  # its occultation over its transit, for the hottest that are known
_V_DEPTH, _V_GRAZING, _V_LOSS = 0.01, 0.88, 25.0  # a grazing planet is seldom as deep; the last is chi^2


def ppm(fraction: float) -> str:
    return f"{1e6 * fraction:,.0f} ppm"


def odd_even(finding: Finding) -> Check:
    if not finding.period or not np.isfinite(finding.halves.error).all():
        return untested("odd and even transits are not both seen")
    (even, odd), events = finding.halves.depth, finding.events
    parity = np.rint((events.time - finding.t0) / finding.period).astype(int) % 2
    misfit = np.sum(((events.depth - finding.halves.depth[parity]) / events.error) ** 2)
    freedom = len(parity) - 2
    # Events that scatter more than they should would otherwise make any two halves differ.
    scatter = math.sqrt(misfit / freedom) if freedom and misfit > freedom + 2 * math.sqrt(2 * freedom) else 1.0
    sigma = abs(even - odd) / math.hypot(*scatter * finding.halves.error, _SHAPE_ERROR * finding.depth)
    passed = sigma < _AT_KNOWN_PHASE
    words = (
        f"odd and even depths {'agree' if passed else 'differ'}: {ppm(odd)} and {ppm(even)}, {sigma:.1f} sigma apart"
    )
    return Check(bool(passed), float(sigma), words + ", as in a binary of twice the period" * (not passed))


def other_phases(finding: Finding) -> Bools:
    """Which of `finding.phases` have data, and lie clear of the transit."""
    lag = finding.phases.time
    clear: Bools = np.minimum(lag, finding.period - lag) > min(1.5 * finding.duration, 0.4 * finding.period)
    depth, error = finding.phases[1:]
    return clear & ((error < 3 * np.median(error)) | (depth > _ECLIPSE * error))


def secondary_phase(finding: Finding) -> tuple[int, float] | None:
    """The place in `finding.phases` of the likeliest secondary eclipse, and the sigma that it must pass there."""
    if not finding.period or not (clear := other_phases(finding)).any():
        return None
    snr, half = finding.phases.depth / finding.phases.error, len(clear) // 2
    anywhere = math.sqrt(_AT_KNOWN_PHASE**2 + 2 * math.log(2 * finding.period / finding.duration))
    best = int(np.where(clear, snr, -np.inf).argmax())
    if clear[half] and (snr[best] < anywhere or snr[half] > 0.9 * snr[best]):
        return half, _AT_KNOWN_PHASE
    return best, anywhere


def secondary(finding: Finding) -> Check:
    if not (found := secondary_phase(finding)):
        return untested("no data cover a secondary eclipse")
    at, limit = found
    lag, depth, error = (float(each[at]) for each in finding.phases)
    where = f"{ppm(depth)} at phase {lag / finding.period:.2f}, {depth / error:.1f} sigma"
    if depth < limit * error:
        return Check(True, depth / error, f"no secondary eclipse: {where}")
    # A planet reflects at most (R / a)^2 of the depth of its transit, and the duration gives R / a.
    allowed = min(_BRIGHTEST_PLANET, (math.pi * finding.duration / finding.period) ** 2)
    if depth - error < allowed * finding.depth:
        return Check(True, depth / error, f"a secondary eclipse of {where}, but shallow enough for a planet's")
    return Check(False, depth / error, f"a secondary eclipse of {where}, too deep for a planet's")


def shape(finding: Finding, crowding: float) -> Check:
    grazing = finding.impact / (1 + math.sqrt(np.clip(finding.depth, 4e-4, 0.5)))
    sigma = math.sqrt(max(finding.round_shape_loss, 0))
    if not (grazing > _V_GRAZING and finding.round_shape_loss > _V_LOSS):
        return Check(True, sigma, "the shape of a planet's transit fits")
    if finding.depth / crowding < _V_DEPTH:
        return Check(True, sigma, f"it is V-shaped, at {sigma:.0f} sigma, but shallow enough for a grazing planet")
    return Check(False, sigma, f"it is V-shaped, at {sigma:.0f} sigma, and deep: a grazing binary's shape")
