"""The background: whether the pixels still hold it, and its removal."""

import numpy as np

from ._scene import Scene, collected_pixels, percentiles
from ._types import Bools, Floats

_FEWEST_SKY_PIXELS = 3
_MOST_RESIDUAL = 0.1  # of the star's flux; every depth is wrong by as much


def has_sky(subtracted: bool | None, frames: Floats, notes: list[str]) -> bool:
    """Whether there is a sky to subtract, and room to measure it. `subtracted` is what the header says."""
    image = percentiles(frames, 50)[0][collected_pixels(frames)]
    # A sky is a flat floor well above zero; a bright star's wings keep falling instead.
    floor, middle = np.percentile(image, [5, 40])
    if subtracted:
        if not (image.size >= 16 and floor > max(50, 0.8 * middle)):
            return False
        notes.append(f"the header says that the sky is subtracted (BACKAPP), but {floor:.0f} e-/s are left. It is now")
    elif subtracted is None:
        if not floor > max(20, 0.6 * middle):
            return False
        notes.append("the header does not say if the sky is subtracted (BACKAPP). The pixels show that it is not")
    if image.size < 3 * _FEWEST_SKY_PIXELS:
        notes.append(
            "the sky is not subtracted, and the stamp is too small to measure it. "
            "The flux includes the sky, which dilutes every signal. Cut out a larger stamp"
        )
        return False
    return True


def sky_level(cube: Floats, scene: Scene, aperture: Bools, notes: list[str]) -> Floats:
    """(n) The median of the pixels outside the aperture."""
    outside = scene.collected & ~aperture
    if outside.sum() < _FEWEST_SKY_PIXELS:
        faintest = np.percentile(scene.typical[scene.collected], 30)
        outside = scene.collected & (scene.typical <= faintest)
        notes.append("the aperture leaves no room to measure the sky, so the stamp's faintest pixels serve")
    pixels = cube[:, outside].astype(float)
    sky: Floats = np.median(pixels, axis=1)
    patchy = ~np.isfinite(sky)
    sky[patchy] = np.where(np.isfinite(pixels[patchy]).any(axis=1), percentiles(pixels[patchy].T, 50)[0], np.nan)
    return sky


def residual_level(scene: Scene, aperture: Bools, notes: list[str]) -> float:
    """What the mission's subtraction left in each pixel, if that matters to this star; else 0.

    One level serves for all cadences, since a median of few pixels would add noise to a faint star.
    """
    light = scene.typical[aperture].sum()
    if not 0 < _MOST_RESIDUAL * light < abs(scene.residual) * aperture.sum():
        return 0.0
    notes.append(
        f"the sky was subtracted too {'little' if scene.residual > 0 else 'much'}, by {abs(scene.residual):.3g} e-/s "
        f"in each pixel, or {abs(scene.residual) * aperture.sum() / light:.0%} of the star's flux. That is corrected"
    )
    return scene.residual
