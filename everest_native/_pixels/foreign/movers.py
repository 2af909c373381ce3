"""Sources that cross the stamp: asteroids, and the dark images that they leave on other channels by cross-talk."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from .images import SHARPEST, USUAL_WIDTH, WIDEST, Passage, grid, spots, unit
from .patch import Patch
from .residuals import Bins, Residuals
from .series import median, power, scatter

_SEED = 4.0  # sigma in each of two bins in a row; noise alone gives about one such pair in a campaign
_SEED_IF_BRIEF = 6.0  # in single frames; a fainter source that is fast enough to need them would not be believed
_SEED_SHARE = 0.3  # of a bin's power above the noise, which a point explains even of a streak three pixels long
_HIT = 1.05  # if one pixel fits a bin this much better than a point source does, it holds a cosmic ray
_MOST_FAILURES = 3  # tracks that are fitted in vain, from single frames and again from bins, which bounds the time
_SPEEDS = (0.1, 12.0)  # pixels in the longest bin, and in the shortest
_SETTLED = 0.05  # pixels, or pixels in a bin: a tenth of the sharpest image
_SIGNIFICANT = 5.0  # sigma, in each half of the track alone
_EXPLAINED = 0.5  # of the power above the noise. A real PSF and the roll keep a straight Gaussian from all of it
_EXPLAINED_IF_BRIEF = 0.8  # if two frames hold the track, as two cosmic rays might
_LIT_IF_BRIEF = 12  # pixels of those frames that it must light by 3 sigma: twice the parameters that were fitted
_OVER_FIXED = 1.2  # times the power that the best image that stays put explains, with any light curve
_PLENTY = 10.0  # times the noise's power in a bin, at which its image is known well enough
_STEADY = 3.0  # the most that the two halves differ in brightness, as a tumbling asteroid's may
# Kepler's PSF has broad wings, and the roll moves a source about its track. This share of the light, at this width
# in pixels, stands for both when the times are chosen at which the aperture is lit.
_HALO, _HALO_WIDTH = 0.2, 1.7
_NEGLIGIBLE = 0.5  # of a frame's noise, in the aperture


class _Track(NamedTuple):
    bins: Bins
    epoch: float  # days
    step: float  # days in a bin
    shape: Floats  # (5) row and column at the epoch; their changes in a bin; the logarithm of the width

    def place(self, time: Floats) -> Floats:
        """(k, 2)"""
        at: Floats = self.shape[:2] + ((time - self.epoch) / self.step)[:, None] * self.shape[2:4]
        return at

    @property
    def speed(self) -> float:
        """Pixels in a bin."""
        return float(np.hypot(*self.shape[2:4]))


class _Window(NamedTuple):
    """The bins in which a source is on the patch, whitened by the covariance of the others."""

    time: Floats  # (k)
    values: Floats  # (k, p)
    whitener: Floats  # (p, p)
    floor: float  # the power of a usual bin


def find_movers(patch: Patch, residuals: Residuals) -> list[Passage]:
    """Each pair of sightings suggests a track, which is fitted, and believed only if no fixed source does as well."""
    passages: list[Passage] = []
    found: list[Floats] = []  # the times at which each source is on the patch
    failed: list[_Track] = []
    for seed in _seeds(patch, residuals):
        if any(time[0] - 2 * seed.step < seed.epoch < time[-1] + 2 * seed.step for time in found):
            continue
        # Cosmic rays must not use up the trials of slower sources, nor one event those of all others.
        alike = [other for other in failed if (other.bins.scale == 1) == (seed.bins.scale == 1)]
        here = [other for other in alike if abs(seed.epoch - other.epoch) < 2 * max(seed.step, other.step)]
        if len(alike) == _MOST_FAILURES or len(here) == _MOST_FAILURES - 1:
            continue
        track, window = _fit(patch, residuals, seed)
        light = None if window is None else _brightness(patch, track, window)
        if window is None or light is None:
            failed.append(seed)
        else:
            found.append(window.time)
            residuals.leave_out(window.time[0] - track.step, window.time[-1] + track.step)
            passages += _passage(patch, track, light)
    return passages


def _seeds(patch: Patch, residuals: Residuals) -> list[_Track]:
    """Pairs of bins in a row that each hold a point source, at two places. The most convincing come first."""
    places, whitener = grid(patch, 1.0), residuals.whitener()
    points = unit(spots(patch.places, places, USUAL_WIDTH) @ whitener).T.astype(np.float32)
    pixels, seeds = unit(whitener).T, []
    for bins in residuals.bins:
        values = (bins.light @ whitener).astype(np.float32)
        maps, total = values @ points, power(values)
        best = np.abs(maps).argmax(axis=1)
        peak = maps[np.arange(len(best)), best]
        sigma = np.abs(peak) / scatter(maps[:: max(len(maps) // 200, 1)].astype(float))[best]
        share = peak**2 / np.maximum(total - median(total), peak**2 + 1e-20)
        # A fixed source, or a pose of the spacecraft, gives the same image twice.
        likeness = np.einsum("ij,ij->i", values[:-1], values[1:]) ** 2 / (total[:-1] * total[1:] + 1e-20)
        sigma, least = np.minimum(sigma[:-1], sigma[1:]), np.minimum(share[:-1], share[1:])
        step = bins.scale * patch.exposure
        pairs = (
            (sigma > (_SEED if bins.scale > 1 else _SEED_IF_BRIEF))
            & (least > _SEED_SHARE)
            & (peak[:-1] * peak[1:] > 0)
            & (best[:-1] != best[1:])
        )
        for k in np.flatnonzero(pairs & (np.diff(bins.time) < 3 * step)):
            if np.any(np.abs(values[k : k + 2] @ pixels).max(axis=1) > _HIT * np.abs(peak[k : k + 2])):
                continue
            start, end = places[best[k]], places[best[k + 1]]
            days = (bins.time[k + 1] - bins.time[k]) / step
            shape = np.array([*(start + end) / 2, *(end - start) / days, np.log(USUAL_WIDTH)])
            rank = np.log(sigma[k]) * share[k] * share[k + 1] * (1 - likeness[k])
            seeds.append((rank, _Track(bins, float(bins.time[k] + bins.time[k + 1]) / 2, step, shape)))
    return [seed for _, seed in sorted(seeds, key=lambda ranked: -ranked[0])]


def _distance(points: Floats, places: Floats) -> Floats:
    """(k) From each of `points` (k, 2) to the nearest of `places`."""
    nearest: Floats = np.sqrt(power(points[:, None] - places).min(axis=1))
    return nearest


def _window(patch: Patch, residuals: Residuals, track: _Track) -> _Window | None:
    if not _SPEEDS[0] < track.speed < _SPEEDS[1]:
        return None
    reach = ((np.hypot(*np.ptp(patch.places, axis=0)) + 2) / track.speed + 2) * track.step
    span = slice(*np.searchsorted(track.bins.time, [track.epoch - reach, track.epoch + reach]))
    time = track.bins.time[span]
    near = _distance(track.place(time), patch.places) < 1.5 + track.speed / 2
    near |= np.abs(time - track.epoch) < 2 * track.step  # a flare that outlasts a fast track must count against it
    time, light = time[near], track.bins.light[span][near]
    if len(time) < 2:
        return None
    whitener = residuals.whitener(time[0] - track.step, time[-1] + track.step)
    return _Window(time, light @ whitener, whitener, float(median(power(track.bins.sample @ whitener))))


def _streaks(patch: Patch, track: _Track, window: _Window, shapes: Floats) -> Floats:
    """(j, k, p) The whitened images of unit flux that `shapes` (j, 5) give in the window's bins."""
    count = int(min(track.speed, _SPEEDS[1])) + 1
    moments = (window.time[:, None] - track.epoch) / track.step + (np.arange(count) + 0.5) / count - 0.5
    shapes = shapes[:, None, None, :]
    centres = shapes[..., :2] + moments[..., None] * shapes[..., 2:4]
    images: Floats = spots(patch.places, centres, np.exp(shapes[..., 4:])).sum(axis=2) @ window.whitener / count
    return images


def _fit(patch: Patch, residuals: Residuals, track: _Track) -> tuple[_Track, _Window | None]:
    """Damped Gauss-Newton steps, with the brightness solved for at each. No window if the track is hopeless."""
    nudges = np.vstack([np.zeros(5), 1e-4 * np.eye(5)])
    for _ in range(3):
        track = _rebinned(residuals, track)
        if (window := _window(patch, residuals, track)) is None:
            return track, None
        values = window.values.ravel()
        for _ in range(3):
            design = _streaks(patch, track, window, track.shape + nudges).reshape(6, -1)
            design[1:] = (design[1:] - design[0]) / 1e-4
            normal, sums = design @ design.T, design @ values
            if not (normal[0, 0] > 1e-100 and sums[0]):
                return track, None
            light = sums[0] / normal[0, 0]
            damping = np.diag(0.01 * (np.diag(normal) + normal[0, 0]) * (np.arange(6) > 0))
            change = np.linalg.solve(normal + damping, sums - light * normal[0])[1:] / light
            shape = track.shape + change / max(1, 2 * np.abs(change).max())
            shape[4] = min(max(shape[4], np.log(SHARPEST)), np.log(WIDEST))
            moved, track = np.abs(shape - track.shape).max(), track._replace(shape=shape)
            if moved < _SETTLED:
                break
        excess = values @ values - len(window.time) * window.floor
        if light * sums[0] < max(_EXPLAINED / 2 * excess, _SIGNIFICANT**2 * window.floor / len(window.whitener)):
            return track, None
        if moved < _SETTLED:
            break
    track = _rebinned(residuals, track)
    return track, _window(patch, residuals, track)


def _rebinned(residuals: Residuals, track: _Track) -> _Track:
    """The same track, in the longest bins in which it moves by a pixel at most."""
    short = [bins for bins in residuals.bins if track.speed * bins.scale <= track.bins.scale]
    bins = short[-1] if short else residuals.bins[0]
    factor = bins.scale / track.bins.scale
    return _Track(bins, track.epoch, track.step * factor, track.shape * np.array([1, 1, factor, factor, 1]))


def _brightness(patch: Patch, track: _Track, window: _Window) -> float | None:
    """The source's flux in e-/s, or None unless it clearly moves."""
    images, values = _streaks(patch, track, window, track.shape[None])[0], window.values
    weights, sums = power(images), np.sum(images * values, axis=1)
    if not weights.sum() > 1e-100:
        return None
    light = sums.sum() / weights.sum()

    # The noise of a bin is measured, since it falls more slowly than white noise would.
    heaviest = np.argsort(-weights, kind="stable")[:8]
    noise = scatter(track.bins.sample @ (window.whitener @ unit(images[heaviest]).T))
    variance = np.average(noise**2, weights=weights[heaviest])
    middle = 1 + int(np.abs(np.cumsum(weights)[:-1] - weights.sum() / 2).argmin())
    half_weights, half_sums = (np.add.reduceat(series, [0, middle]) for series in (weights, np.sign(light) * sums))
    if np.any(half_sums <= _SIGNIFICANT * np.sqrt(variance * half_weights)):
        return None
    halves = half_sums / half_weights

    if halves.max() > _STEADY * halves.min():
        return None

    brief = np.sort(light * sums)[-2:].sum() > 0.9 * light * sums.sum()
    if brief:
        in_pixels = light * images @ np.linalg.inv(window.whitener)
        if np.sum(in_pixels**2 * power(window.whitener) > 3**2 * variance) < _LIT_IF_BRIEF:
            return None
    # One quiet pixel can hold most of a bright source's power, so the bins get a second hearing as equals.
    evened = np.sqrt(np.minimum(1, _PLENTY * window.floor / (light**2 * weights + 1e-100)))
    share = _EXPLAINED_IF_BRIEF if brief else _EXPLAINED
    moves = any(_beats_fixed(images, window, factors, share) for factors in (np.ones(len(values)), evened))
    return float(light) if moves else None


def _beats_fixed(images: Floats, window: _Window, factors: Floats, share: float) -> bool:
    """Whether the track's `images` (k, p) explain that share of the window, and more than any one image does.

    Each bin is multiplied by its one of `factors` (k).
    """
    images, values = images * factors[:, None], window.values * factors[:, None]
    explained, noise = np.sum(images * values) ** 2 / np.sum(images**2), window.floor * factors**2
    fixed = np.linalg.norm(values, 2) ** 2 - noise.mean() - noise.sum() / values.shape[1]  # less what it fits of that
    return bool(explained > max(share * (np.sum(values**2) - noise.sum()), _OVER_FIXED * fixed))


def _passage(patch: Patch, track: _Track, light: float) -> list[Passage]:
    """When the source changes the aperture's flux; empty if by less than three times the noise of that time."""
    reach = np.hypot(*np.ptp(np.vstack([patch.aperture, patch.places, patch.background_places]), axis=0)) + 8  # pixels
    time = track.epoch + track.step / track.speed * np.arange(-reach, reach, 0.2)
    places, widths = track.place(time), (np.exp(track.shape[4]), _HALO_WIDTH)
    direct, halo = (light * spots(patch.aperture, places, width).sum(axis=1) for width in widths)
    lit = np.abs(direct + _HALO * halo)
    if len(
        patch.background_light
    ):  # it also moves the median that was taken for the background, most of all among many stars
        core, wings = (light * spots(patch.background_places, places, width) for width in widths)
        shift = len(patch.aperture) * (
            _middle(patch.background_light + core + _HALO * wings) - _middle(patch.background_light)
        )
        direct, lit = direct - shift, np.maximum(lit, np.abs(shift))
    frames = (time[1] - time[0]) / patch.exposure  # from one of these times to the next
    near = time[lit > _NEGLIGIBLE * patch.noise]
    if not len(near) or np.abs(direct).sum() * frames < 3 * patch.noise * np.sqrt(max(len(near) * frames, 1)):
        return []
    kind = "a source, such as an asteroid," if light > 0 else "a dark image, such as cross-talk,"
    what = f"{kind} crosses the stamp at {track.speed / track.step:.3g} pixels a day"
    return [Passage(what, float(near[0]), float(near[-1]), float(direct[np.abs(direct).argmax()]))]


def _middle(values: Floats) -> Floats:
    """The mean of the middle fifth along the last axis: the median, as noise blurs it."""
    low = 2 * values.shape[-1] // 5
    mean: Floats = np.sort(values, axis=-1)[..., low : values.shape[-1] - low].mean(axis=-1)
    return mean
