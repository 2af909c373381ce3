"""The uneven background under the aperture, what a regression finds left of it, and where it is too uncertain."""

import numpy as np

from ..._base.statistics import percentiles, robust_scatter, sample_rows, white_noise
from ..._base.types import Bools, Floats
from ..background import Background, background_pixels
from ..scene import Scene
from ..stars.psf_fit import PsfFit
from .model import FLAT_FIELD, STANDS_OUT, measure

_WINGS = 4e-3  # of the target's light in one pixel; with what lies beyond, the background takes about 1 % of a signal
_FEWEST_FOR_BACKGROUND = 20  # pixels
_BEYOND_BACKGROUND = 0.5  # of the scattered light in the aperture; straps and slopes are a tenth of it at most
_MOST_LEFT = (
    10  # times the flat field's error; a larger match with the background is the star's own light in its pixels
)
_MEMORY = 4  # half hours from which the star's next flux is predicted; enough for two waves
# A cadence is ruined if its photon noise, or the error of its background, is this many times a quiet one's noise.
# Either then stays under ten times that in all but one cadence in a hundred.
_NOISIER, _UNCERTAIN = 2.0, 3.5


def fit_uneven_background(
    cube: Floats,
    errors: Floats | None,
    scene: Scene,
    light: Floats,
    psf_fit: PsfFit | None,
    aperture: Bools,
    usable: Bools,
    quiet: Bools,
    per_bin: int,
) -> Background:
    """`errors` (n, p) are those of the aperture's pixels, and `light` is the stars' usual image."""
    free = background_pixels(scene, _lit(aperture, psf_fit, scene))
    # In scattered light the target may do anything, and the stars shift by a few hundredths of a pixel.
    own = [psf_fit.unit * light[aperture].sum(), *(0.03 * psf_fit.slopes)] if psf_fit else [light * aperture]
    model = measure(cube, np.array([light, *own]), free, scene.collected, aperture, quiet, per_bin)
    background, count = model.at(aperture), int(aperture.sum())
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

    # An outburst lifts the whole stamp a little. No error of the background is as large, so its cadences are kept.
    stellar = np.abs(flux - usual) > _BEYOND_BACKGROUND * count * np.abs(excess) + _NOISIER * noise
    left, error = _regress(flux, noise, excess, rows & ~(stellar & ~quiet), count, per_bin)
    background += (floor + left / count * excess)[:, None]
    uncertainty = np.hypot(error * excess, model.error) * np.sqrt(per_bin)  # it does not average out
    ruined = rows & ~quiet & ~stellar & (np.hypot(noise / _NOISIER, uncertainty / _UNCERTAIN) > np.median(noise[quiet]))
    return Background(background.mean(axis=1), background, ruined)


def _lit(aperture: Bools, psf_fit: PsfFit | None, scene: Scene) -> Bools:
    """The aperture and the target's wings, whose signal would pass for background; if enough pixels are left."""
    wider = aperture if psf_fit is None else aperture | (psf_fit.unit > _WINGS)
    return wider if np.sum(scene.collected & ~wider) >= _FEWEST_FOR_BACKGROUND else aperture


def _steadied(level: Floats, quiet: Bools, per_bin: int) -> Floats:
    """The background's `level` (n), smoothed over a few hours wherever that moves it by no more than its noise."""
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


def _regress(
    flux: Floats, errors: Floats, background: Floats, rows: Bools, count: int, per_bin: int
) -> tuple[float, float]:
    """How much of the `background` is left in the `flux` of `count` pixels, and the error of that. All are (n).

    The star varies too. So each half hour's flux is first predicted from the ones before, and only what that leaves
    is compared with the background.
    """
    prior = FLAT_FIELD * np.sqrt(count)
    series = np.where(rows[:, None], np.column_stack([flux, background, errors]), np.nan)
    series = series[: len(series) // per_bin * per_bin].reshape(-1, per_bin, 3).mean(axis=1)
    if len(series) < 10 * _MEMORY:
        return 0.0, prior
    windows = np.lib.stride_tricks.sliding_window_view(series, _MEMORY + 1, axis=0)
    windows = windows[np.isfinite(windows).all(axis=(1, 2))]
    if len(windows) < 10 * _MEMORY:
        return 0.0, prior
    flux, background = (part - np.median(part) for part in (windows[:, 0], windows[:, 1]))
    weights = usual = np.median(windows[:, 2]) / windows[:, 2, -1]
    found = 0.0
    for _ in range(4):
        star = (flux - found * background) * (weights * usual)[:, None]
        forecast = np.r_[-np.linalg.lstsq(star[:, :-1], star[:, -1], rcond=None)[0], 1]
        news, scattered = flux @ forecast, background @ forecast
        scores = np.abs(news - found * scattered) * usual
        scatter = robust_scatter(scores) + 1e-30
        weights = usual / np.maximum(scores / scatter / STANDS_OUT, 1)
        precision = np.sum((weights * scattered / scatter) ** 2) + prior**-2
        found = float(np.sum(weights**2 * scattered * news) / scatter**2 / precision)
    return float(np.clip(found, -_MOST_LEFT * prior, _MOST_LEFT * prior)), float(precision**-0.5)
