"""Fits the drift.

TESS hardly jitters, so little in the fast changes fixes the PLD weights, and the fit's GP forgives a drift of weeks.
Here the drift is fitted first, with the patterns that the neighbours share. Whether a trend is theirs or the star's is
weighed by how well they match it, and by how much light they move between the aperture's pixels.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._base.statistics import percentiles, without_events
from ..._base.types import Bools, Floats
from ..._pixels.photometry import Photometry
from ..._pixels.stars.psf_fit import SECTOR_MOTION
from .bins import Bins
from .measuring import allowed_share

_BINS_PER_PATTERN = 6  # with fewer, the patterns would match anything
_TIMESCALES = (0.4, 1.3, 4.0, 13.0, 40.0)  # days, of the star's own changes
_PERIODIC, _FEWEST_TURNS = 0.3, 4  # the share of those changes that one sine must hold, and in how many turns
_HARMONICS = (0.02, 1, 0.1, 0.01)  # the variances of a rotator's level, its first harmonic and the next ones
_GAIN = 1e-3  # of the flux: what temperature changes in all pixels alike
_MATCH = 0.02  # the patterns describe a drift no better than to this share of it
_SWING, _UNUSUAL = 3.0, 6.0  # a swing departs from the days around it by this many times as much as most cadences do
_UNCERTAIN = 3.0  # times the noise; an error of twice that still stays under ten
_MOVED = 0.5  # of the light that shifts between an aperture's pixels, about this much crosses its edge
_SLOW_DEGREE, _SURE = 3, 5.0  # a sector's slow trend is a cubic in time; the sigma from which it needs no other proof


@dataclass(frozen=True)
class DriftFit:
    bins: Bins
    patterns: Floats  # (n, k)
    weigher: Floats  # (k, bins) from the binned flux to the patterns' weights
    covariance: Floats  # (k, k) of those weights

    def of(self, fluxes: Floats) -> Floats:
        """(n, m) The drift found in each of `fluxes` (n, m)."""
        return self.patterns @ (self.weigher @ self.bins.means(fluxes))

    def unsettled(self, noise: float) -> Bools:
        """(n) The cadences of a swing in focus whose size the star's own changes leave uncertain by several `noise`."""
        time, binned = self.bins.time, self.bins.means(self.patterns)
        around = np.abs(time[:, None] - time) < _SWING
        usual = percentiles(np.where(around[:, :, None], binned[:, None], np.nan), 50)[0]
        swing = self.patterns - self.bins.between(usual)
        size = np.linalg.norm(swing, axis=1)
        error = np.sqrt(np.maximum(np.sum(swing @ self.covariance * swing, axis=1), 0))
        unsure: Bools = (error > _UNCERTAIN * noise) & (size > _UNUSUAL * np.median(size))
        return unsure


def pointing_guides(star: Photometry, vectors: Floats) -> tuple[Floats, bool]:
    """What shows the pointing and focus (n, k), and whether that is the stamp's own stars rather than neighbours."""
    if star.pointing is None or np.any(vectors != vectors[:1]):
        return vectors, False
    return star.pointing, True


def drift_patterns(star: Photometry, vectors: Floats, drift: Floats, rows: Bools) -> Floats:
    """(n, k) e-/s. The slow patterns that `drift` (n) was made of, together as large as it is or as it may well be."""
    patterns = Bins(star.time, rows).smooth(pointing_guides(star, vectors)[0])
    patterns -= patterns[rows].mean(axis=0)
    size = np.hypot(drift[rows].std(), _GAIN * np.median(star.pixels[rows].sum(axis=1)))
    return np.ascontiguousarray(patterns * size / (np.linalg.norm(patterns[rows].std(axis=0)) + 1e-300))


def fit_drift(star: Photometry, vectors: Floats, rows: Bools) -> DriftFit | None:
    """`vectors` (n, k) are the neighbours'. None if nothing shows the drift, or the `rows` are too few to fit it."""
    guides, own = pointing_guides(star, vectors)
    if not rows.any() or not np.any(guides[rows] != guides[rows][:1]):
        return None
    bins = Bins(star.time, without_events(star.time, star.pixels.sum(axis=1), rows, star.bin, "reflect"))
    count = len(bins.time)
    if count < _BINS_PER_PATTERN * guides.shape[1]:
        return None
    patterns = Bins(star.time, rows).smooth(guides)  # their noise would count against them
    design, pixels = bins.means(patterns), bins.means(star.pixels)
    centre, usual = design.mean(axis=0), pixels.mean(axis=0)
    left, sizes, right = np.linalg.svd(design - centre, full_matrices=False)
    strong = sizes > 1e-6 * sizes[0]
    design, patterns = left[:, strong], (patterns - centre) @ right[strong].T / sizes[strong]
    flux, scale = pixels.sum(axis=1) - usual.sum(), _GAIN * usual.sum() + star.stamp.drift_scale
    if own:
        # The stamp's patterns hold a trace of the target's signal, which only weights beyond reason could make use of.
        prior = np.diag((scale / SECTOR_MOTION * sizes[strong]) ** 2)
    else:
        # (k, pixels) The light that each pattern moves between pixels, beyond the brightening of all in proportion.
        moved = design.T @ (pixels - usual - np.outer(flux, usual / usual.sum()))
        prior = _MOVED**2 * moved @ moved.T
        prior += (np.trace(prior) / 3 + count * scale**2) * np.diag(sizes[strong] ** 2 / np.sum(sizes**2))
    noise = np.median(star.flux_err[rows]) ** 2 / np.median(bins.counts) + _MATCH**2 * np.trace(prior) / count
    weigher, covariance = _weigher(bins.time, flux, design, prior, noise)
    weigher = weigher - weigher.mean(axis=1, keepdims=True)
    return DriftFit(bins, patterns, _adding_no_trend(bins.time, flux, design, weigher, covariance), covariance)


def _adding_no_trend(time: Floats, flux: Floats, design: Floats, weigher: Floats, covariance: Floats) -> Floats:
    """The `weigher` (k, bins), with the doubtful part of its slow trend reduced until the flux's does not grow.

    A strongly variable star leaves that part to the few sharp features of the patterns. These are changed the least.
    """
    slow = np.linalg.qr(np.vander((time - time.mean()) / np.ptp(time), _SLOW_DEGREE + 1, increasing=True))[0][:, 1:]
    variances, modes = np.linalg.eigh(slow.T @ design @ covariance @ design.T @ slow)
    known = variances > 1e-12 * variances[-1]
    variances, shapes = variances[known], slow @ modes[:, known]
    trend = shapes.T @ design  # (modes, k)
    sizes, seen = trend @ weigher @ flux, shapes.T @ flux
    sure = np.maximum(1 - _SURE**2 * variances / (sizes**2 + 1e-300), 0)
    dropped = (1 - sure) * (1 - allowed_share(seen - sure * sizes, (1 - sure) * sizes, float(np.linalg.norm(seen))))
    changed: Floats = weigher - covariance @ trend.T @ ((dropped / variances)[:, None] * (trend @ weigher))
    return changed


def _kernels(time: Floats, flux: Floats, design: Floats) -> Iterator[Floats]:
    """(bins, bins) What the star's own changes may be like: Matérn-3/2, and a rotator's if one sine holds most of them.

    To the first alone a rotator is so free that its drift could be anything.
    """
    lags = np.abs(time[:, None] - time)

    def matern(timescale: float) -> Floats:
        kernel: Floats = (1 + np.sqrt(3) * lags / timescale) * np.exp(-np.sqrt(3) * lags / timescale)
        return kernel

    yield from map(matern, _TIMESCALES)
    left = flux - design @ np.linalg.lstsq(design, flux, rcond=None)[0]
    frequencies = np.arange(_FEWEST_TURNS, len(time) / 2, 0.25) / (time[-1] - time[0])
    power = np.abs(np.exp(2j * np.pi * np.outer(frequencies, time)) @ left) ** 2 * 2 / len(time)
    if power.max(initial=0) > _PERIODIC * (left @ left):
        phase = 2 * np.pi * frequencies[power.argmax()] * lags
        for timescale in _TIMESCALES[-2:]:
            yield matern(timescale) * sum(share * np.cos(k * phase) for k, share in enumerate(_HARMONICS))


def _weigher(time: Floats, flux: Floats, design: Floats, prior: Floats, noise: float) -> tuple[Floats, Floats]:
    """The weights' posterior mean, as a map (k, bins) from `flux`, and their covariance (k, k).

    Both are averaged over GPs for the star, each by its evidence.
    """
    spread = np.sqrt(flux.var() + noise)
    amplitudes = np.geomspace(np.sqrt(noise) / 10, 10 * spread, 16) ** 2
    whites = np.geomspace(noise, spread**2, 8)
    # The level is one more weight, and a free one.
    design = np.column_stack([design, np.ones(len(time))])
    inverse = np.pad(np.linalg.inv(prior), (0, 1))
    scores, maps, spreads = [], [], []
    for kernel in _kernels(time, flux, design):
        powers, modes = np.linalg.eigh(kernel)
        variances = (amplitudes[:, None, None] * np.maximum(powers, 0) + whites[:, None]).reshape(-1, len(time))
        terms, data = modes.T @ design, modes.T @ flux
        weights = 1 / variances  # (GPs, bins)
        pairs = (terms[:, :, None] * terms[:, None]).reshape(len(time), -1)
        normal, pull = (weights @ pairs).reshape(-1, *inverse.shape) + inverse, (weights * data) @ terms
        misfit = weights @ data**2 - np.sum(pull * np.linalg.solve(normal, pull[:, :, None])[:, :, 0], axis=1)
        score = -0.5 * (misfit + np.log(variances).sum(axis=1) + np.linalg.slogdet(normal)[1])
        likely = score > score.max() - 7
        odds = np.exp(score[likely] - score.max())
        scores.append(score.max() + np.log(odds.sum()))
        shares = np.linalg.inv(normal[likely]) * (odds / odds.sum())[:, None, None]
        by_mode = np.tensordot(weights[likely].T, shares, 1)  # (bins, k + 1, k + 1)
        maps.append(np.einsum("bij,bj->ib", by_mode, terms) @ modes.T)
        spreads.append(shares.sum(axis=0))
    odds = np.exp(np.array(scores) - max(scores))
    odds /= odds.sum()
    return np.tensordot(odds, maps, 1)[:-1], np.tensordot(odds, spreads, 1)[:-1, :-1]
