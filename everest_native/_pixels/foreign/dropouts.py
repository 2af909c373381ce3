"""Sudden losses of one pixel's sensitivity, after a cosmic ray. Part of the loss heals within hours or days."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Bools, Floats
from .images import spots, unit
from .patch import Patch
from .residuals import Covariance, blinded
from .series import binned, median, power, scatter

_LAG = 6  # frames. Changes over half of K2's roll cycle hold all of the motion, and hardly any step
_ODD = 4.0  # times the median chi-square, above which such a change is left out of their covariance
_SIDE = 12  # frames on each side of a step that is sought: one roll cycle
_STRIDE = 3  # frames from one trial step to the next; the fit then finds the very frame
_SIGNIFICANT = 6.0  # sigma; a campaign offers some 10^4 independent steps
_MOST_TRIALS = 4  # which bounds the time
_REACH = 3.0  # days on each side that are fitted
_LONGEST_GAP = 0.15  # days; across a longer one the focus may have changed
_HEALING = (0.05, 0.1, 0.2, 0.35, 0.6, 1.0)  # days, by 1/e; a slower one cannot be told from a trend
_MOST_LOSS = 0.3  # a deeper step is a hot pixel that has cooled, or a star
_LASTING = (-0.2, 1.3)  # of the first loss: from none to all of it, with room for the noise
_AFTER_A_DAY = 0.1  # of the first loss, the least that must be left by then
_OTHER_STEPS = 0.6  # of the loss, the most that the fit may leave; an eclipse ends with as large a step as it began
_WIDTHS = (0.52, 0.65, 0.8, 1.2)  # of rival stars; the sharpest has 59 % of its light in one pixel
_OVER_STAR = 9.0  # chi-square by which the one pixel must beat every star: 3 sigma, before the shape in time is tested
_EXPLAINED = 0.7  # of the step's power above the noise


class Dropout(NamedTuple):
    pixel: int  # of the patch
    frames: tuple[int, int]  # the first and last that may be the first after the loss
    start: float  # days
    lasting: float  # of the pixel's light
    passing: float  # a further share, at `start`
    healing: float  # days in which that falls by 1/e

    def sensitivity(self, time: Floats) -> Floats:
        age = time - self.start
        loss = self.lasting + self.passing * np.exp(-np.clip(age / self.healing, 0, 100))
        return np.where(age > 0, 1 - loss, 1.0)


def find_dropouts(patch: Patch, valid: Bools) -> list[Dropout]:
    """In the aperture. `valid` (m) are the frames without other foreign light."""
    frames = np.flatnonzero(valid)
    time, light = patch.time[frames], patch.light[frames]
    if len(time) < max(8 * _SIDE, 3 * light.shape[1]):
        return []
    every = 1 + (len(time) > 20 * light.shape[1])  # half are plenty
    changes = light[_LAG::every] - light[:-_LAG:every]
    covariance = Covariance(changes)
    chi2 = power(changes @ covariance.whitener())
    whitener = covariance.whitener(chi2 > _ODD * median(chi2))
    mean = light.mean(axis=0)
    pixels = np.flatnonzero((patch.columns >= 0) & (mean > 0))
    if not len(pixels):
        return []

    side = _SIDE // _STRIDE
    steps = _steps(binned(light, _STRIDE) - mean, side) @ whitener
    onsets = _SIDE + _STRIDE * np.arange(len(steps))  # the first frame after each
    usual = steps[:: max(len(steps) // 300, 1)]
    images = unit(whitener[pixels]).T
    sizes = steps @ images
    excess = power(steps) - median(power(usual))
    score = np.where(sizes**2 > _EXPLAINED * excess[:, None], sizes / scatter(usual @ images), 0)
    # The end of a brief excess is no loss, and nor is a brief dip.
    around = np.pad(sizes, ((side, side), (0, 0)))
    score[(around[: -2 * side] > -0.5 * sizes) | (around[2 * side :] > -0.8 * sizes)] = 0
    found = []
    for _ in range(_MOST_TRIALS):
        row = int(score.min(axis=1).argmin())
        if score[row].min() > -_SIGNIFICANT:
            break
        onset, pixel = int(onsets[row]), int(pixels[sizes[row].argmin()])
        score[max(row - 2 * side, 0) : row + 2 * side] = 0
        if _may_be_a_star(patch, pixel, steps[row], usual, whitener, light[onset - _SIDE : onset].mean(axis=0)):
            continue
        # The pixel less what the others predict of it, whatever the star's brightness.
        blind = blinded(whitener, mean)
        dropout = _fit(time, light @ (blind @ blind[pixel] / power(blind[pixel])), light[:, pixel], onset, pixel)
        if dropout and (dropout.lasting + dropout.passing) * mean[pixel] > patch.noise:
            first, last = dropout.frames
            found.append(dropout._replace(frames=(int(frames[first]), int(frames[last]))))
    return found


def _steps(series: Floats, side: int) -> Floats:
    """The mean of the next `side` values less that of the last."""
    sums = np.cumsum(np.concatenate([np.zeros_like(series[:1]), series]), axis=0)
    steps: Floats = (sums[2 * side :] - 2 * sums[side:-side] + sums[: -2 * side]) / side
    return steps


def _may_be_a_star(patch: Patch, pixel: int, step: Floats, usual: Floats, whitener: Floats, image: Floats) -> bool:
    """Whether a point source near the pixel, or the stamp's own `image` (p), fits the whitened `step` (p) too.

    `usual` (k, p) are steps at other times, which give the noise of the comparison.
    """
    offsets = np.mgrid[-8:9, -8:9].reshape(2, -1).T / 6
    points = [spots(patch.places, patch.places[pixel] + offsets, width) for width in _WIDTHS]
    stars = unit(np.vstack([*points, image]) @ whitener)
    alone, star = unit(whitener[pixel]), stars[np.abs(stars @ step).argmax()]
    variance = scatter(usual @ unit(alone - (alone @ star) * star)) ** 2
    return bool((alone @ step) ** 2 - (star @ step) ** 2 < _OVER_STAR * variance)


def _fit(time: Floats, own: Floats, light: Floats, onset: int, pixel: int) -> Dropout | None:
    """The loss that explains `own` (m), the part of the pixel's `light` (m) that is not shared. None if none does."""
    start, stop = np.searchsorted(time, time[onset] + np.array([-_REACH, _REACH]))
    if min(time[stop - 1] - time[onset], time[onset] - time[start]) < _REACH / 3 or stop - start < 4 * _SIDE:
        return None
    time, own, light, onset = time[start:stop], own[start:stop], light[start:stop], onset - start
    # The loss is a share of the light that is left, so the fit is for loss / (1 - loss).
    onsets = np.arange(max(onset - _SIDE // 2, 1), min(onset + _SIDE // 2 + 1, len(time)))
    starts = (time[onsets] + time[onsets - 1]) / 2
    age = (time - starts[:, None])[:, None, :]
    passing = (age > 0) * np.exp(-np.clip(age / np.array(_HEALING)[:, None], 0, 100))
    design = -light * np.stack(np.broadcast_arrays(age > 0, passing), axis=2)  # (onsets, healing, 2, frames)
    line = np.linalg.qr(np.vander(time - time[onset], 2))[0]
    design, own = design - design @ line @ line.T, own - line @ (line.T @ own)
    sums = design @ own
    shares = (np.linalg.pinv(design @ design.swapaxes(2, 3)) @ sums[..., None])[..., 0]
    gain = np.sum(shares * sums, axis=2)
    i, j = np.unravel_index(gain.argmax(), gain.shape)
    left = own - shares[i, j] @ design[i, j]
    total = shares[i, j].sum()
    jump = total * median(light)
    worst = np.abs(_steps(left, _SIDE)).max()
    plausible = 0 < total < _MOST_LOSS and _LASTING[0] * total < shares[i, j, 0] < _LASTING[1] * total
    if not plausible or worst > _OTHER_STEPS * jump or time[onsets[i]] - time[onsets[i] - 1] > _LONGEST_GAP:
        return None
    # A rare pointing, or an eclipse of a faint star on the stamp's edge, can fall on one pixel too, but it ends.
    if shares[i, j] @ [1, np.exp(-1 / _HEALING[j])] < _AFTER_A_DAY * total:
        return None
    ends = time[(time > starts[i]) & (time < time[-1] - _REACH / 6)]
    boxes = light * ((time > starts[i]) & (time <= ends[:, None]))
    if np.any((unit(boxes - boxes @ line @ line.T) @ own) ** 2 > gain[i, j]):
        return None
    lasting = shares[i, j, 0] / (1 + shares[i, j, 0])
    likely = onsets[gain.max(axis=1) >= gain[i, j] - 4 * left.var()] + start
    return Dropout(
        pixel,
        (int(likely[0]), int(likely[-1])),
        float(starts[i]),
        float(lasting),
        float(total / (1 + total) - lasting),
        _HEALING[j],
    )
