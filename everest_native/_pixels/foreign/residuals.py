"""What is left of each frame once all that the stamp usually does is taken out.

The roll, the focus and the stars' own variability change the pixels along a few directions. Whitening by the
pixels' covariance shrinks these to the size of the noise, so no model of the PSF or the motion is needed. Any
image can then be fitted to a frame by plain least squares, once it is whitened too.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Bools, Floats
from .patch import Patch
from .series import binned, median, power, runs

SCALES = (1, 2, 4, 8, 16, 32, 64)  # frames to a bin: from half an hour to 32 hours
_FEWEST_BINS = 12  # to measure their scatter
_SPIKE = 2.0  # times the chi-square of both neighbours, and of the usual frame: a cosmic ray or a thruster firing
_OWN_DIRECTIONS = 1.5  # a source that stays put has one at most, and one that moves has more
_ROUNDS = 2  # of leaving such events out, since the brightest hide the others
_MOST_LEFT_OUT = 0.4  # of the frames
_BASELINE_BLOCK, _BASELINE_BLOCKS = 48, 11  # a median over 11 days ignores an event of up to 5
_FREE_BRIGHTNESS = 0.1  # as if all the stamp's light varied by this much: enough to be blind to it
_SAMPLE = 300  # bins from which the noise is measured, to 7 %


class Bins(NamedTuple):
    scale: int  # frames in each
    time: Floats  # (k) days
    light: Floats  # (k, p) e-/s above the baseline

    @property
    def sample(self) -> Floats:
        return self.light[:: max(len(self.light) // _SAMPLE, 1)]


class Covariance:
    """Of `series` (m, p), from which frames can be left out cheaply: an event that is in it hides itself."""

    def __init__(self, series: Floats) -> None:
        self._series = series - series.mean(axis=0)
        self._sum, self._total = self._series.sum(axis=0), self._series.T @ self._series
        self.left_out = np.zeros(len(series), bool)

    def whitener(self, without: Bools | None = None) -> Floats:
        """(p, p) W, such that images times W have unit variance. `without` (m) are further frames to leave out."""
        odd = self._series[self.left_out if without is None else self.left_out | without]
        if len(odd) > len(self._series) / 2:  # then they are the usual ones
            odd = odd[:0]
        count = len(self._series) - len(odd)
        mean = (self._sum - odd.sum(axis=0)) / count
        ridge = np.diag(1e-11 * np.diag(self._total) + 1e-100)  # above the rounding, and far below any noise
        covariance = (self._total - odd.T @ odd + ridge) / count - np.outer(mean, mean)
        root: Floats = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return root


class Residuals:
    """The patch's frames less a slow baseline, at each of the `SCALES`, and the means to whiten them."""

    def __init__(self, patch: Patch) -> None:
        self._time, self.mean = patch.time, patch.light.mean(axis=0)
        self._covariance = Covariance(patch.light)
        light = patch.light - self.mean
        chi2 = power(light @ self._covariance.whitener())
        beside = np.pad(chi2, 1)
        self.spikes = chi2 > _SPIKE * np.maximum(np.maximum(beside[:-2], beside[2:]), median(chi2))
        self._covariance.left_out |= self.spikes
        for _ in range(_ROUNDS):
            if not (unique := _unique_events(chi2, self._covariance.left_out)).any():
                break
            self._covariance.left_out |= unique
            chi2 = power(light @ self._covariance.whitener())

        spiked = np.flatnonzero(self.spikes)
        despiked = light.copy()
        despiked[spiked] = light[np.abs(spiked - 1)]  # no two are adjacent
        baseline = _baseline(despiked, self._covariance.whitener())
        despiked -= baseline
        light -= baseline
        self.bins, time = [Bins(1, patch.time, light)], patch.time
        for scale in SCALES[1:]:
            time, despiked = binned(time, 2), binned(despiked, 2)
            if len(time) >= _FEWEST_BINS:
                self.bins.append(Bins(scale, time, despiked))

    def whitener(self, start: float = 0.0, end: float = 0.0) -> Floats:
        """(p, p) From the frames outside these times. Blind to the mean image: a lone star's flares and transits."""
        return blinded(self._covariance.whitener((self._time > start) & (self._time < end)), self.mean)

    def leave_out(self, start: float, end: float) -> None:
        """For good, once foreign light is found there."""
        self._covariance.left_out |= (self._time > start) & (self._time < end)


def blinded(whitener: Floats, image: Floats) -> Floats:
    """The whitener for a covariance to which changes in the brightness of `image` (p) are added."""
    seen = _FREE_BRIGHTNESS * image @ whitener
    size = np.sqrt(1 + seen @ seen)
    result: Floats = whitener - np.outer(whitener @ seen, seen) / (size * (size + 1))
    return result


def _unique_events(chi2: Floats, left_out: Bools) -> Bools:
    """(m) The runs of frames whose images occur at no other time. The ends of the roll are odd too, but recur.

    A run's chi-square over the number of frames counts the directions of the covariance that are its alone.
    """
    usual = median(chi2)
    excess = np.where(left_out, 0, chi2 - usual)
    unique = np.zeros(len(chi2), bool)
    for start, stop in runs(np.convolve(excess, np.ones(7) / 7, "same") > usual / 2):
        if excess[start:stop].sum() > _OWN_DIRECTIONS * len(chi2):
            wings = (stop - start) // 4
            unique[max(start - wings, 0) : stop + wings] = True
    return unique if np.mean(unique | left_out) < _MOST_LEFT_OUT else np.zeros(len(chi2), bool)


def _baseline(light: Floats, whitener: Floats) -> Floats:
    """A running median. It is taken of whitened values, since one of single pixels is no image of the stamp."""
    if len(light) < 3 * _BASELINE_BLOCK:
        return np.zeros(1)
    blocks = np.pad(binned(light, _BASELINE_BLOCK) @ whitener, ((_BASELINE_BLOCKS // 2,) * 2, (0, 0)), "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(blocks, _BASELINE_BLOCKS, axis=0)
    knots = np.sort(windows, axis=-1)[..., _BASELINE_BLOCKS // 2] @ np.linalg.inv(whitener)
    knots = np.vstack([knots[:1], knots, knots[-1:], knots[-1:]])  # level before the first middle, and after the last
    along = (np.arange(_BASELINE_BLOCK) + 0.5) / _BASELINE_BLOCK
    lines = np.column_stack([1 - along, along]) @ np.stack([knots[:-1], knots[1:]], axis=1)
    baseline: Floats = lines.reshape(-1, light.shape[1])[_BASELINE_BLOCK // 2 :][: len(light)]
    return baseline
