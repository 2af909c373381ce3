"""The slow change that pointing and focus make in a wide field's small aperture.

TESS hardly jitters, so little in the fast changes fixes the PLD weights, and the fit's GP forgives a drift of weeks.
Here the drift is fitted first, with the patterns that the neighbours share. Whether a trend is theirs or the star's is
weighed by how well they match it, and by how much light they move between the aperture's pixels.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.notes import note
from .._base.statistics import percentiles, running_median, white_noise, without_events
from .._base.types import Bools, Floats
from .._pixels.photometry import Photometry
from .._pixels.stars.portrait import SECTOR_MOTION

_BIN, _MOST_BINS = 1 / 6, 200  # days; a change of focus after a pause settles over about half a day
_BINS_PER_PATTERN = 6  # with fewer, the patterns would match anything
_TIMESCALES = (0.4, 1.3, 4.0, 13.0, 40.0)  # days, of the star's own changes
_GAIN = 1e-3  # of the flux: what temperature changes in all pixels alike
_MATCH = 0.02  # the patterns describe a drift no better than to this share of it
_MOST_PATTERNS = 20  # more vectors are single neighbours' pixels, from an earlier release's file
_AROUND, _JOLT = 3, 12.0  # half hours on each side of a cadence, and the sigma by which it must differ from them
_JITTER = 3.0  # about the vectors' whole change over their fast part, which keeps their size
_SWING, _UNUSUAL = 3.0, 6.0  # a swing departs from the days around it by this many times as much as most cadences do
_DOUBT = 3.0  # times the noise; an error of twice that still stays under ten
_LARGE = 0.05  # of the flux; only a faint or blended star drifts by more
_MOVED = 0.5  # of the light that shifts between an aperture's pixels, about this much crosses its edge


class Bins:
    """Means over a few hours of the `rows`, and the way back to cadences."""

    def __init__(self, time: Floats, rows: Bools) -> None:
        self._time, self._rows = time, np.flatnonzero(rows)
        index = (time[rows] - time[rows][0]) // _BIN
        index //= -(-len(np.unique(index)) // _MOST_BINS)
        self._starts = np.flatnonzero(np.diff(index, prepend=-1))
        self.counts = np.diff(self._starts, append=len(index))
        self.time = self.means(time[:, None])[:, 0]

    def means(self, series: Floats) -> Floats:
        """(bins, k) from (n, k)."""
        means: Floats = np.add.reduceat(series[self._rows], self._starts) / self.counts[:, None]
        return means

    def smooth(self, series: Floats) -> Floats:
        """(n, k) The lines between the means."""
        return self.between(self.means(series))

    def between(self, binned: Floats) -> Floats:
        """(n, k) from (bins, k)."""
        return np.column_stack([np.interp(self._time, self.time, column) for column in binned.T])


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
        """(n) The cadences of a swing in focus whose size the star's own changes leave in doubt by several `noise`."""
        time, binned = self.bins.time, self.bins.means(self.patterns)
        around = np.abs(time[:, None] - time) < _SWING
        usual = percentiles(np.where(around[:, :, None], binned[:, None], np.nan), 50)[0]
        swing = self.patterns - self.bins.between(usual)
        size = np.linalg.norm(swing, axis=1)
        doubt = np.sqrt(np.maximum(np.sum(swing @ self.covariance * swing, axis=1), 0))
        unsure: Bools = (doubt > _DOUBT * noise) & (size > _UNUSUAL * np.median(size))
        return unsure


def _guides(star: Photometry, vectors: Floats) -> tuple[Floats, bool]:
    """What shows the pointing and focus (n, k), and whether that is the stamp's own stars rather than neighbours."""
    if star.pointing is None or np.any(vectors != vectors[:1]):
        return vectors, False
    return star.pointing, True


def fit_drift(star: Photometry, vectors: Floats, rows: Bools) -> DriftFit | None:
    """`vectors` (n, k) are the neighbours'. None if nothing shows the drift, or the `rows` are too few to fit it."""
    guides, own = _guides(star, vectors)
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
    flux, sway = pixels.sum(axis=1) - usual.sum(), _GAIN * usual.sum() + star.stamp.sway
    if own:
        # The stamp's patterns hold a trace of the target's signal, which only weights beyond reason could make use of.
        prior = np.diag((sway / SECTOR_MOTION * sizes[strong]) ** 2)
    else:
        # (k, pixels) The light that each pattern moves between pixels, beyond the brightening of all in proportion.
        moved = design.T @ (pixels - usual - np.outer(flux, usual / usual.sum()))
        prior = _MOVED**2 * moved @ moved.T
        prior += (np.trace(prior) / 3 + count * sway**2) * np.diag(sizes[strong] ** 2 / np.sum(sizes**2))
    noise = np.median(star.flux_err[rows]) ** 2 / np.median(bins.counts) + _MATCH**2 * np.trace(prior) / count
    weigher, covariance = _weigher(bins.time, flux, design, prior, noise)
    return DriftFit(bins, patterns, weigher - weigher.mean(axis=1, keepdims=True), covariance)


def steadied(star: Photometry, vectors: Floats, transits: Bools, flagged: bool) -> tuple[Photometry, Floats | None]:
    """The star with the cadences of unsteady pointing or focus flagged, and its drift (n) in e-/s if that is known.

    Only neighbours flag cadences. In the stamp's own stars, an eclipse or a flare could pass for a jolt.
    `flagged` says that an earlier fit has done so.
    """
    flagging = not (flagged or _guides(star, vectors)[1])
    bad = star.bad | _jolts(star, vectors) if flagging else star.bad
    rows = ~(bad | star.missing | transits)
    rows[list(star.foreign)] = False
    found = fit_drift(star, vectors, rows)
    if found and flagging:
        bad = bad | found.unsettled(float(np.median(star.flux_err[rows]) / np.sqrt(star.bin))) & ~star.missing
    if found is None:
        return replace(star, bad=bad), None
    flux = star.pixels.sum(axis=1)
    drift = found.of(flux[:, None])[:, 0]
    if (size := np.ptp(np.percentile(drift[rows], [5, 95])) / np.median(flux[rows])) > _LARGE:
        note(
            f"a drift of {size:.0%} is put down to pointing and focus, and removed. If the star itself changes over "
            "weeks by as much or less, that may have gone with it: compare fraw"
        )
    return replace(star, bad=bad), drift


def without_drift(star: Photometry, vectors: Floats, drift: Floats, rows: Bools) -> tuple[Floats, Floats]:
    """The pixels and the neighbours' vectors for the rest of the fit, which is left the jitter.

    With the slow part of either, weights that suit the jitter would bring a drift back.
    """
    guides, own = _guides(star, vectors)
    slow = Bins(star.time, rows).smooth(guides)
    design = slow - slow[rows].mean(axis=0)
    rows = without_events(star.time, star.pixels.sum(axis=1), rows, star.bin, "reflect")
    shares = star.pixels[rows].mean(axis=0) / star.pixels[rows].sum(axis=1).mean()
    moved = star.pixels[rows] - np.outer(star.pixels[rows].sum(axis=1), shares)
    shifted = design @ np.linalg.lstsq(design[rows], moved, rcond=1e-6)[0]  # its sum over the pixels is 0
    # The stamp's own pointing is not free of the star's signals. A constant keeps the core from looking for motion in
    # the star's pixels too, so that its witness is the raw flux less the drift.
    guides = np.zeros((len(slow), 1)) if own else _JITTER * (guides - slow)
    return star.pixels - shifted - np.outer(drift, shares), guides


def _jolts(star: Photometry, vectors: Floats) -> Bools:
    """(n) The cadences at which the neighbours show the pointing or focus far off, as they are after a pause."""
    rows = ~star.missing
    if not 0 < vectors.shape[1] <= _MOST_PATTERNS or rows.sum() < 100:
        return np.zeros(len(rows), bool)
    kept = vectors[rows]
    off = np.abs(kept - running_median(kept, _AROUND, star.bin, "reflect"))
    scatter = np.maximum(1.4826 * np.median(off, axis=0), white_noise(kept))
    far = np.zeros(len(rows), bool)
    far[rows] = np.any(off > np.maximum(_JOLT * scatter, kept.std(axis=0)) + 1e-12, axis=1)
    return far


def _weigher(time: Floats, flux: Floats, design: Floats, prior: Floats, noise: float) -> tuple[Floats, Floats]:
    """The weights' posterior mean, as a map (k, bins) from `flux`, and their covariance (k, k).

    Both are averaged over Matérn-3/2 GPs for the star, each by its evidence.
    """
    spread = np.sqrt(flux.var() + noise)
    amplitudes = np.geomspace(np.sqrt(noise) / 10, 10 * spread, 16) ** 2
    whites = np.geomspace(noise, spread**2, 8)
    # The level is one more weight, and a free one.
    design = np.column_stack([design, np.ones(len(time))])
    inverse = np.pad(np.linalg.inv(prior), (0, 1))
    scores, maps, spreads = [], [], []
    for timescale in _TIMESCALES:
        lag = np.sqrt(3) * np.abs(time[:, None] - time) / timescale
        powers, modes = np.linalg.eigh((1 + lag) * np.exp(-lag))
        variances = (amplitudes[:, None, None] * np.maximum(powers, 0) + whites[:, None]).reshape(-1, len(time))
        terms, data = modes.T @ design, modes.T @ flux
        weighted = terms.T / variances[:, None, :]  # (GPs, k + 1, bins)
        normal, pull = weighted @ terms + inverse, weighted @ data
        misfit = data**2 @ (1 / variances.T) - np.sum(pull * np.linalg.solve(normal, pull[:, :, None])[:, :, 0], axis=1)
        score = -0.5 * (misfit + np.log(variances).sum(axis=1) + np.linalg.slogdet(normal)[1])
        likely = score > score.max() - 7
        odds = np.exp(score[likely] - score.max())
        scores.append(score.max() + np.log(odds.sum()))
        maps.append(np.tensordot(odds / odds.sum(), np.linalg.solve(normal[likely], weighted[likely]), 1) @ modes.T)
        spreads.append(np.tensordot(odds / odds.sum(), np.linalg.inv(normal[likely]), 1))
    odds = np.exp(np.array(scores) - max(scores))
    odds /= odds.sum()
    return np.tensordot(odds, maps, 1)[:-1], np.tensordot(odds, spreads, 1)[:-1, :-1]
