"""The other stars of a large cutout, which can serve as the target's neighbours."""

import numpy as np

from .._base.statistics import percentiles
from .._base.types import Bools, Floats
from .scene import Peak, Scene

_MOST = 10
_APART = 7  # pixels from the aperture, where the target's light has fallen below 1e-4
_BRIGHT = (
    200  # times a background pixel's noise, in the peak; a fainter star shows a shift of 0.005 pixels at under 1 sigma
)
_AROUND = 4  # rows and columns; the faintest third of the pixels within them give the local background


def companions(cube: Floats, scene: Scene, aperture: Bools, usable: Bools) -> tuple[Floats, ...]:
    """The nine pixels (n, 9) around each suitable star, less the background, and NaN outside the `usable` frames."""
    places = np.argwhere(aperture)

    def box(peak: Peak, reach: int) -> Bools:
        inside = np.zeros(aperture.shape, bool)
        row, column = peak.at
        inside[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1] = True
        return inside & scene.collected

    def merit(peak: Peak) -> float:
        """Bright and isolated."""
        core, wide = (float(np.maximum(scene.typical[box(peak, reach)], 0).sum()) for reach in (1, 2))
        return core * (core / wide) ** 4

    bright = [peak for peak in scene.peaks if peak.height > _BRIGHT * scene.noise and not peak.saturated]
    far = [peak for peak in bright[: 10 * _MOST] if np.hypot(*(places - peak.at).T).min() >= _APART]
    found = []
    for peak in sorted((peak for peak in far if box(peak, 1).sum() == 9), key=merit, reverse=True)[:_MOST]:
        around = box(peak, _AROUND)
        faint = around & (scene.typical <= np.percentile(scene.typical[around], 33))
        pixels = cube[:, box(peak, 1)] - percentiles(cube[:, faint].T, 50)[0][:, None]
        found.append(np.where(usable[:, None], pixels, np.nan))
    return tuple(found)
