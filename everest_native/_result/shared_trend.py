"""Tells a star's share of the co-trending basis vectors from its own slow variability.

The binned flux is y = X c + star + noise, with a free level in each segment. The coefficients c are normal, with the
centre μ and covariance s Σ that the other stars give. The star is a Gaussian process whose kernel is a sum of fixed
shapes. Their variances θ, and the factor s, maximise the evidence under

    C = s X Σ Xᵀ + Σⱼ θⱼ Kⱼ + noise,    and then    c = μ + s Σ Xᵀ C⁻¹ (y - X μ).

So a quiet star's coefficients follow its own flux, and a variable star's fall back on the others'. The GP of the PLD
fit cannot serve: it was fitted to the flux with the trend in it, and takes the trend for the star's.

Times are in units of the light curve's span. The days in the comments are those of a K2 campaign.
"""

import numpy as np

from .._base.statistics import white_noise
from .._base.types import Floats, Ints

_BINS = 64  # 1.2 days each; the vectors hold nothing faster than about ten days
_FEWEST_BINS = 8  # beyond one for each segment's level; fewer say nothing of the star's variability
_TIMESCALES = (0.02, 0.08, 0.3)  # of the Matérn-3/2 kernels: 1.5 to 22 days
# Cycles of the oscillators: 50 to 7.5 days. Without these, two turns of a rotator pass for a trend. Anything slower
# cannot be told from one. Each stays in phase for about one span, which makes it a third of a cycle wide.
_CYCLES = np.arange(1.5, 10.1, 0.5)
_TAILS = 2.0  # degrees of freedom of s, which make c Student's t: a quiet star may have far more of a trend than most
_FLOOR = 1e-3  # of the rms, as noise: the vectors are no better, and it keeps C well conditioned
_START, _STEPS = 0.01, 30  # each θ over the variance of y; more of either changes little in bench/fcor.py


def coefficients(time: Floats, flux: Floats, segments: Ints, vectors: Floats, prior: Floats) -> Floats:
    """(segments, k) The most probable coefficients, in the units of `flux` and of `prior` (as `Record.cbv_prior`).

    `time`, `flux` and the rows' `segments` (n), and `vectors` (n, k), hold only the rows to be fitted, in order.
    """
    centre: Floats = prior[:, 0]
    if len(time) < _FEWEST_BINS or time[-1] <= time[0]:
        return centre
    phase = (time - time[0]) / (time[-1] - time[0])
    starts = np.flatnonzero(np.diff(np.minimum(phase * _BINS // 1, _BINS - 1) + _BINS * segments, prepend=-1))
    counts = np.diff(starts, append=len(time))
    member = segments[starts, None] == np.arange(len(prior))  # (bins, segments)
    levels = member[:, member.any(axis=0)].astype(float)
    if len(starts) < levels.shape[1] + _FEWEST_BINS:
        return centre
    means = np.add.reduceat(np.column_stack([phase, flux, vectors]), starts) / counts[:, None]
    # Only differences within a segment count, so a step at a breakpoint is neither trend nor star.
    contrasts = np.linalg.qr(levels, mode="complete")[0][:, levels.shape[1] :].T
    design = contrasts @ (member[:, :, None] * means[:, None, 2:]).reshape(len(starts), -1)
    residual = contrasts @ means[:, 1] - design @ centre.ravel()
    size = np.sqrt(np.mean(residual**2))
    if not size > 0:
        return centre
    patterns = prior[:, 2:].swapaxes(0, 1).reshape(-1, centre.size)
    spread = (np.diag(prior[:, 1].ravel() ** 2) + patterns.T @ patterns) / size**2
    noise = (contrasts * ((white_noise(flux) / size) ** 2 / counts + _FLOOR**2)) @ contrasts.T
    parts = np.concatenate([[design @ spread @ design.T], contrasts @ _kernels(means[:, 0]) @ contrasts.T])
    variances = _variances(residual / size, parts, noise)
    pull = np.linalg.solve(noise + np.einsum("j,jab->ab", variances, parts), residual)
    return centre + np.reshape(variances[0] * spread @ (pull @ design), centre.shape)


def _kernels(phase: Floats) -> Floats:
    """(shapes, bins, bins) The first is white, and stands for all that is faster than a bin."""
    lag = np.abs(phase[:, None] - phase)
    scaled = np.sqrt(3) * lag / np.reshape(_TIMESCALES, (-1, 1, 1))
    oscillators = np.cos(2 * np.pi * _CYCLES[:, None, None] * lag) * np.exp(-(lag**2) / 2)
    return np.concatenate([[np.eye(len(phase))], (1 + scaled) * np.exp(-scaled), oscillators])


def _variances(y: Floats, parts: Floats, noise: Floats) -> Floats:
    """s, then each θ, for `y` of rms 1. MacKay's iteration: at the maximum, yᵀC⁻¹ K C⁻¹y = tr(C⁻¹K) for every part K.

    A part that the data do not need fades away. The steps are counted, so that the result varies smoothly with y.
    """
    variances: Floats = np.r_[1.0, np.full(len(parts) - 1, _START)]
    for _ in range(_STEPS):
        inverse = np.linalg.inv(noise + np.einsum("j,jab->ab", variances, parts))
        pull = inverse @ y
        seen, expected = np.einsum("jab,iab->ij", parts, [np.outer(pull, pull), inverse]).clip(1e-300)
        seen[0] += _TAILS / variances[0] ** 2
        expected[0] += _TAILS / variances[0]
        variances *= seen / expected
    return variances
