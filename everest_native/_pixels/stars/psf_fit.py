"""Divides the light of each pixel around the target between it, the other stars and the background."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.native import core
from ..._base.types import Bools, Floats
from ..._io.wcs import Position
from ..scene import Pixel

LONE = 0.95  # the target's share of the light, above which its image is the aperture's to within the model's error
_REACH = 6  # rows and columns around the target that are fitted; under a thousandth of its light falls beyond
_FEWEST_PIXELS = 16  # with fewer, the background and the image's shape can pass for a second star
# What the model cannot describe: the image's shape in each pixel and beside a bright one, and the faint stars and flat
# field in the background. The real cutouts' fits reach a chi-square of about one for each pixel with these.
_SHAPE_ERROR, _SPILL, _BACKGROUND_ERROR = 0.1, 0.025, 0.02
_FLOOR_PERCENTILE = 5
_IN_PEAK = 0.3  # of a star's light, roughly
_MOST_GUESSES = 12  # the brightest; the fit finds the rest
_SEED = 5  # sigma; lower peaks are left for the fit to find
# Pixels: the error of the target's place, and how near a second source must be to count as part of it.
_EXACT_POSITION_PRIOR, _EXACT_SAME = 0.12, 0.6  # by TESS's WCS, which 20 bright stars match to 0.1 pixels
_PEAK_POSITION_PRIOR, _PEAK_SAME = 0.5, 1.15  # by its brightest pixel, in an image that the roll has drawn out
SECTOR_MOTION = 0.06  # in rows, in columns and in log width: a generous rms, since the model's slopes are rough
# Far from Kepler's axis a star has a lumpy tail, which the fit takes for faint stars without peaks. In six lone stars
# those had up to 7 % of its flux, and lay up to 4.5 pixels away.
_LUMP, _LUMP_REACH = 0.08, 4.6
_LISTED_POSITION_PRIOR = 0.5  # a catalogue's place, which the roll shifts


@dataclass(frozen=True)
class PsfTarget:
    """The target, as it is known before the fit."""

    place: Position
    exact: bool = False  # whether the place is TESS's WCS position
    lobes: Sequence[Pixel] = ()  # its further peaks
    listed: Sequence[tuple[Position, float]] = ()  # a catalogue's other stars, with their flux over the target's


@dataclass(frozen=True)
class PsfFit:
    """Images are (rows, columns) in e-/s, and zero outside `window`."""

    window: Bools
    unit: Floats  # the target's image, were its flux 1
    target: Floats
    others: Floats
    stars: Floats  # (k, rows, columns) each star by itself
    slopes: Floats  # (3, rows, columns) of all the light: by a shift in rows and in columns, and by the log width
    background: float
    flux: float  # the target's
    flux_error: float
    position: Floats  # (2) the target's row and column
    sources: Floats  # (k, 3) the row, column and flux of each of the other stars
    shape: Floats  # of every star's image, as the core describes it

    def share(self, light: Floats, aperture: Bools) -> float:
        """The target's part of the aperture's `light`. The model only divides each pixel, so its misfit cancels."""
        shares = self.target / np.maximum(self.target + self.others, 1e-300)
        lit = np.maximum(light, 0) * aperture
        return float(np.sum(shares * lit) / lit.sum()) if lit.any() else 0.0

    def image(self, light: Floats, aperture: Bools) -> Floats | None:
        """The target's own light in the aperture's pixels, over its sum. Again the model only divides each pixel."""
        own = (np.maximum(light, 0) * self.unit / np.maximum(self.target + self.others, 1e-100))[aperture]
        return own / own.sum() if own.any() else None

    def drift_scale(self, aperture: Bools) -> float:
        """e-/s by which the aperture's light changes as the stars drift and blur through a sector."""
        return float(np.linalg.norm(SECTOR_MOTION * self.slopes[:, aperture].sum(axis=1)))


def fit_psf(image: Floats, known: Bools, noise: float, target: PsfTarget) -> PsfFit | None:
    """`image` is in e-/s with any background, and has this `noise` where it is `known`. None if that is too little."""
    places = np.indices(image.shape).transpose(1, 2, 0).astype(float)
    window = np.abs(places - np.rint(target.place)).max(axis=2) <= _REACH
    fitted = window & known
    if fitted.sum() < _FEWEST_PIXELS or np.ptp(places[fitted], axis=0).min() < 2:
        return None
    floor = float(np.percentile(image[fitted], _FLOOR_PERCENTILE))
    light = np.where(fitted, np.maximum(image - floor, 0), 0)
    brightest = np.lib.stride_tricks.sliding_window_view(np.pad(light, 1), (3, 3)).max(axis=(2, 3))
    least = max(float(np.hypot(noise, _BACKGROUND_ERROR * floor)), 1e-4 * light.max(), 1e-30)
    error = np.sqrt(least**2 + (_SHAPE_ERROR * light) ** 2 + (_SPILL * brightest) ** 2)

    peaks = fitted & (light == brightest) & (light > _SEED * least)
    guesses = _first_guess(light, places[peaks][np.argsort(-light[peaks], kind="stable")], target)
    rows, columns = places[window].T
    seen, error = np.where(fitted, image, 0)[window], np.where(fitted, error, np.inf)[window]
    fit = core.deblend(rows, columns, seen, error, floor, 2 * least, guesses)
    found, shares, slopes, background, flux_error, shape = fit

    stars, fluxes, ratios = np.split(found.reshape(-1, 4), [2, 3], axis=1)
    planes = np.zeros((3 + len(stars), *image.shape))
    planes[:, window] = np.r_[slopes, shares].reshape(len(planes), -1)
    lights = planes[3:] * fluxes[:, :, None]
    nearest = np.hypot(*(stars[:, None] - np.array([stars[0], *target.lobes], float)).T).min(axis=0)
    own = nearest <= (_EXACT_SAME if target.exact else _PEAK_SAME)
    if not target.exact:
        peakless = np.all(np.abs(stars[:, None] - places[peaks]).max(axis=2) > 1, axis=1)
        own |= peakless & (nearest <= _LUMP_REACH) & (fluxes[:, 0] < _LUMP * fluxes[0, 0])
    own &= ratios[:, 0] == 0
    mine, others = lights[own].sum(axis=0), lights[~own].sum(axis=0)
    flux = float(fluxes[own].sum())
    rest = np.hstack([stars, fluxes])[~own]
    return PsfFit(
        window, planes[3], mine, others, lights, planes[:3], background, flux, flux_error, stars[0], rest, shape
    )


def _first_guess(light: Floats, peaks: Floats, target: PsfTarget) -> list[tuple[float, float, float, float, float]]:
    """The target, the listed stars, and one at each of the other `peaks` (k, 2), which come brightest first.

    Each is a row, a column, a flux, the error of its place, and its listed ratio to the target or 0.
    """

    def flux(place: Position) -> float:
        return float(light[tuple(np.clip(np.rint(place).astype(int), 0, np.subtract(light.shape, 1)))]) / _IN_PEAK

    home = target.place
    first = flux(home) / (1 + sum(ratio for place, ratio in target.listed if math.dist(home, place) < 1))
    stars = [(*home, first, _EXACT_POSITION_PRIOR if target.exact else _PEAK_POSITION_PRIOR, 0.0)]
    listed = [(place, ratio) for place, ratio in target.listed if math.dist(home, place) <= _REACH + 2]
    stars += [(*place, first * ratio, _LISTED_POSITION_PRIOR, ratio) for place, ratio in listed[:_MOST_GUESSES]]
    for row, column in peaks[:_MOST_GUESSES].tolist():
        if all(max(abs(star[0] - row), abs(star[1] - column)) > 0.75 for star in stars):
            stars.append((row, column, flux((row, column)), 1.0, 0.0))
    return stars
