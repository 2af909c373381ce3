"""Saturated stars. Charge spills along a column, so only the column's sum follows the star."""

import numpy as np

from .._base.types import Bools, Floats
from .morphology import flood_fill
from .scene import Scene

_MARGIN = 0.9  # a pixel counts as saturated within 10 % of its well depth
_PADDING = 2  # pixels added above and below a saturated column


def nearly_full(image: Floats, limit: float) -> Bools:
    """`image` and `limit` are in e-/s."""
    return image > _MARGIN * limit


def saturated_pixels(scene: Scene, limit: float, aperture: Bools) -> Bools:
    """The aperture's pixels that are full in over 2.5 % of the cadences, and the rest of their trails."""
    full = nearly_full(scene.highest, limit)
    return flood_fill(full, full & aperture)


def pad_columns(aperture: Bools, full: Bools, collected: Bools) -> Bools:
    """The aperture with the whole of each bleed trail, and two more pixels at both ends."""
    padded = aperture.copy()
    for column in np.flatnonzero(full.any(axis=0)):
        rows = np.flatnonzero(aperture[:, column] | full[:, column])
        padded[max(rows[0] - _PADDING, 0) : rows[-1] + _PADDING + 1, column] = True
    return padded & collected


def trail_escapes(full: Bools, collected: Bools) -> bool:
    """Whether a full pixel has no collected pixel above or below it to spill into."""
    lost = ~np.pad(collected, ((1, 1), (0, 0)))
    return bool(np.any(full & (lost[:-2] | lost[2:])))


def collapse(pixels: Floats, aperture: Bools, columns: tuple[int, ...]) -> Floats:
    """`pixels` (n, the aperture's) with each of these columns of the stamp summed into one pixel."""
    if not columns:
        return pixels
    column_of = np.nonzero(aperture)[1]
    sums = [pixels[:, column_of == column].sum(axis=1) for column in columns]
    return np.column_stack([pixels[:, ~np.isin(column_of, columns)], *sums])
