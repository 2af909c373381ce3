"""The uneven sky under the aperture, what a regression finds left of it, and where too much doubt remains."""

from typing import NamedTuple

import numpy as np

from ..._base.statistics import percentiles, sample_rows, white_noise
from ..._base.types import Bools, Floats
from ..scene import Scene
from ..sky import sky_pixels
from ..stars.portrait import Portrait
from .model import FLAT_FIELD, STANDS_OUT, measure

_WINGS = 4e-3  # of the target's light in one pixel; with what lies beyond, the sky takes about 1 % of a signal
_FEWEST_FOR_SKY = 20  # pixels
_BEYOND_SKY = 0.5  # of the scattered light in the aperture; straps and slopes are a tenth of it at most
_MOST_LEFT = 10  # times the flat field's error; a larger match with the sky is the star's own light in its pixels
_MEMORY = 4  # half hours from which the star's next flux is predicted; enough for two waves
# A cadence is ruined if its photon noise, or the error of its sky, is this many times a quiet one's noise. Either
# then stays under ten times that in all but one cadence in a hundred.
_NOISIER, _DOUBTFUL = 2.0, 3.5


class Cleared(NamedTuple):
    level: Floats  # (n) e-/s in one pixel
    background: Floats  # (n, the aperture's pixels) e-/s
    ruined: Bools  # (n)


def clear_sky(
    cube: Floats,
    errors: Floats | None,
    scene: Scene,
    light: Floats,
    portrait: Portrait | None,
    aperture: Bools,
    usable: Bools,
    quiet: Bools,
    per_bin: int,
) -> Cleared:
    """`errors` (n, p) are those of the aperture's pixels, and `light` is the stars' usual image."""
    free = sky_pixels(scene, _lit(aperture, portrait, scene))
    # In scattered light the target may do anything, and the stars shift by a few hundredths of a pixel.
    own = [portrait.unit * light[aperture].sum(), *(0.03 * portrait.slopes)] if portrait else [light * aperture]
    sky = measure(cube, np.array([light, *own]), free, scene.collected, aperture, quiet, per_bin)
    background, count = sky.at(aperture), int(aperture.sum())
    excess = background.mean(axis=1)
    background += (_steadied(excess, quiet, per_bin) - excess)[:, None]
    excess = background.mean(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        flux = np.sum(cube[:, aperture] - background, axis=1)
    rows = usable & (np.abs(flux) < 1e30)
    flux[~rows] = np.nan
    usual = float(percentiles(flux[sample_rows(quiet)], 50)[0])
    floor = (usual - light[aperture].sum()) / count
    noise = _noise(errors, flux, excess * count / max(usual, 1e-30), quiet & rows)

    # An outburst lifts the whole stamp a little. No error of the sky is as large, and its photon noise is no ruin.
    stellar = np.abs(flux - usual) > _BEYOND_SKY * count * np.abs(excess) + _NOISIER * noise
    left, error = _regress(flux, noise, excess, rows & ~(stellar & ~quiet), count, per_bin)
    background += (floor + left / count * excess)[:, None]
    doubt = np.hypot(error * excess, sky.doubt) * np.sqrt(per_bin)  # it does not average out
    ruined = rows & ~quiet & ~stellar & (np.hypot(noise / _NOISIER, doubt / _DOUBTFUL) > np.median(noise[quiet]))
    return Cleared(background.mean(axis=1), background, ruined)


def _lit(aperture: Bools, portrait: Portrait | None, scene: Scene) -> Bools:
    """The aperture and the target's wings, whose signal would pass for the sky's; if that leaves a sky to measure."""
    wider = aperture if portrait is None else aperture | (portrait.unit > _WINGS)
    return wider if np.sum(scene.collected & ~wider) >= _FEWEST_FOR_SKY else aperture


def _steadied(level: Floats, quiet: Bools, per_bin: int) -> Floats:
    """The sky's `level` (n), smoothed over a few hours wherever that moves it by no more than its noise."""
    half = min(4 * per_bin, (len(level) - 1) // 2)
    kernel = np.linalg.pinv(np.vander(np.linspace(-1, 1, 2 * half + 1), 3))[-1]  # a parabola's value in the middle
    rest = level - np.convolve(np.pad(level, half, "reflect", reflect_type="odd"), kernel, "valid")
    power = np.convolve(rest**2, np.full(2 * half + 1, 1 / (2 * half + 1)), "same")
    noise = float(white_noise(level[quiet][: 1000 * per_bin]))
    steady: Floats = level - rest * np.minimum(1.5 * noise**2 / (power + 1e-300), 1) ** 2
    return steady


def _noise(errors: Floats | None, flux: Floats, brightening: Floats, quiet: Bools) -> Floats:
    """(n) Of the flux. Where the file has none, it grows as photon noise does with the light's `brightening`."""
    given = np.zeros(len(flux)) if errors is None else np.sqrt(np.sum(np.where(errors < 1e30, errors, 0) ** 2, axis=1))
    usual = float(percentiles(given[quiet], 50)[0]) if quiet.any() else 0.0
    usual = usual or float(white_noise(flux[quiet]) if quiet.sum() > 2 else 0) or 1.0
    return np.where(given > 0, given, usual * np.sqrt(1 + np.maximum(brightening, 0)))


def _regress(flux: Floats, errors: Floats, sky: Floats, rows: Bools, count: int, per_bin: int) -> tuple[float, float]:
    """How much of the `sky` is left in the `flux` of `count` pixels, and the error of that. All are (n).

    The star varies too. So each half hour's flux is first predicted from the ones before, and only what that leaves
    is compared with the sky.
    """
    prior = FLAT_FIELD * np.sqrt(count)
    series = np.where(rows[:, None], np.column_stack([flux, sky, errors]), np.nan)
    series = series[: len(series) // per_bin * per_bin].reshape(-1, per_bin, 3).mean(axis=1)
    if len(series) < 10 * _MEMORY:
        return 0.0, prior
    windows = np.lib.stride_tricks.sliding_window_view(series, _MEMORY + 1, axis=0)
    windows = windows[np.isfinite(windows).all(axis=(1, 2))]
    if len(windows) < 10 * _MEMORY:
        return 0.0, prior
    flux, sky = (part - np.median(part) for part in (windows[:, 0], windows[:, 1]))
    weights = usual = np.median(windows[:, 2]) / windows[:, 2, -1]
    found = 0.0
    for _ in range(4):
        star = (flux - found * sky) * (weights * usual)[:, None]
        forecast = np.r_[-np.linalg.lstsq(star[:, :-1], star[:, -1], rcond=None)[0], 1]
        news, glare = flux @ forecast, sky @ forecast
        scores = np.abs(news - found * glare) * usual
        scatter = 1.4826 * np.median(scores) + 1e-30
        weights = usual / np.maximum(scores / scatter / STANDS_OUT, 1)
        precision = np.sum((weights * glare / scatter) ** 2) + prior**-2
        found = float(np.sum(weights**2 * glare * news) / scatter**2 / precision)
    return float(np.clip(found, -_MOST_LEFT * prior, _MOST_LEFT * prior)), float(precision**-0.5)
