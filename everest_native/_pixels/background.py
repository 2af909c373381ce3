"""The background: whether the pixels still hold it, and its removal."""

from typing import NamedTuple

import numpy as np

from .._base.statistics import percentiles
from .._base.types import Bools, Floats
from .._base.warnings import warn
from .scene import Scene, collected_pixels

_FEWEST_BACKGROUND_PIXELS = 3  # the fewest whose median survives one hit or hot pixel
_SMALLEST_STAMP = 3 * _FEWEST_BACKGROUND_PIXELS  # since the faintest third of a stamp stands for its background
_FLOOR_PERCENTILES = (5, 40)  # of the stamp; both lie on the background unless stars cover most of it
_FEWEST_TO_OVERRULE = 16  # pixels; a smaller stamp may be all star, and then the header is believed
# A floor counts as background if it has this many e-/s, and this share of the upper percentile. Zodiacal light alone
# gives about 50 e-/s a pixel in TESS and over 100 in Kepler. It takes that much, and flat, to overrule a header.
_CLEAR_BACKGROUND, _CLEAR_FLATNESS = 50, 0.8
LIKELY_BACKGROUND, _LIKELY_FLATNESS = 20, 0.6  # where the header is silent; a subtraction leaves a few e-/s
_FAINTEST_PERCENTILE = 30  # of the pixels, which stand for the background if the aperture fills the stamp


class Background(NamedTuple):
    """What is subtracted from the aperture, in e-/s."""

    level: Floats | float  # in one pixel: (n), or one for all cadences
    pixels: Floats  # it broadcasts to (n, the aperture's pixels)
    ruined: Bools  # (n) the cadences at which it is too bright or too uncertain


def is_background(image: Floats) -> bool:
    """Whether these pixels' usual values are likely to lie on a background."""
    floor, middle = np.percentile(image, _FLOOR_PERCENTILES)
    return bool(floor > max(LIKELY_BACKGROUND, _LIKELY_FLATNESS * middle))


def has_background(subtracted: bool | None, frames: Floats) -> bool:
    """Whether there is a background to subtract, and room to measure it. `subtracted` is what the header says."""
    image = percentiles(frames, 50)[0][collected_pixels(frames)]
    # A background is a flat floor well above zero; a bright star's wings keep falling instead.
    floor, middle = np.percentile(image, _FLOOR_PERCENTILES)
    if subtracted:
        if not (image.size >= _FEWEST_TO_OVERRULE and floor > max(_CLEAR_BACKGROUND, _CLEAR_FLATNESS * middle)):
            return False
        warn(
            "background_header",
            f"the header says that the background is subtracted (BACKAPP), but {floor:.0f} e-/s remain. "
            "They are removed",
        )
    elif subtracted is None:
        if not is_background(image):
            return False
        warn(
            "background_header",
            "the header does not say if the background is subtracted (BACKAPP). The pixels show that it is not",
        )
    if image.size < _SMALLEST_STAMP:
        warn(
            "background_not_subtracted",
            "the background is not subtracted, and the stamp is too small to measure it. "
            "The flux includes the background, which dilutes every signal. Cut out a larger stamp",
        )
        return False
    return True


def background_pixels(scene: Scene, aperture: Bools) -> Bools:
    """Those outside the aperture, if there are enough."""
    outside: Bools = scene.collected & ~aperture
    if outside.sum() < _FEWEST_BACKGROUND_PIXELS:
        faintest = np.percentile(scene.typical[scene.collected], _FAINTEST_PERCENTILE)
        outside = scene.collected & (scene.typical <= faintest)
        warn(
            "background_uncertain",
            "the aperture leaves no room to measure the background, so the faintest pixels are used",
        )
    return outside


def background_level(cube: Floats, scene: Scene, aperture: Bools) -> Floats:
    """(n) The median of the background's pixels."""
    pixels = cube[:, background_pixels(scene, aperture)].astype(float)
    level: Floats = np.median(pixels, axis=1)
    patchy = ~np.isfinite(level)
    level[patchy] = np.where(np.isfinite(pixels[patchy]).any(axis=1), percentiles(pixels[patchy].T, 50)[0], np.nan)
    return level


def residual_level(scene: Scene, aperture: Bools, tolerated: float) -> float:
    """What the mission's subtraction left in each pixel, if that is over this share of the star's flux; else 0.

    Every depth is wrong by that share. One level serves for all cadences, since a median of few pixels would add
    noise to a faint star.
    """
    light = scene.typical[aperture].sum()
    if not 0 < tolerated * light < abs(scene.residual) * aperture.sum():
        return 0.0
    warn(
        "background_corrected",
        f"the background was subtracted too {'little' if scene.residual > 0 else 'much'}, by "
        f"{abs(scene.residual):.3g} e-/s in each pixel, or {abs(scene.residual) * aperture.sum() / light:.1%} of the "
        "star's flux. That is corrected",
    )
    return scene.residual
