"""A cutout's pixels beyond the edge of the CCD. They hold noise about zero, which would pass for the background."""

import numpy as np

from .._base.missions import Mission
from .._base.statistics import percentiles, sample_rows
from .._base.types import Bools, Floats
from .._base.warnings import warn
from .._io.pixel_file import PixelFile, stamp_origin
from .background import LIKELY_BACKGROUND, is_background
from .scene import collected_pixels

_MOST_OF_A_LINE = 0.75  # of a row or column must be dark; a bright star's smear can light the rest


def within_ccd(cube: Floats, usable: Bools, file: PixelFile, mission: Mission) -> Floats:
    """`cube` (n, rows, columns), with NaN in the pixels that lie beyond the edge by their position or their level."""
    if mission.science_pixels is None:
        return cube
    frames = cube[sample_rows(usable)]
    collected = collected_pixels(frames)
    beyond = _by_position(stamp_origin(file.headers), collected.shape, mission.science_pixels)
    if not file.background_subtracted:
        beyond |= _by_level(percentiles(frames, 50)[0], collected & ~beyond)
    if not np.any(beyond & collected) or not np.any(collected & ~beyond):
        return cube
    warn(
        "beyond_ccd_edge",
        f"{np.sum(beyond & collected)} of the stamp's pixels lie beyond the edge of the CCD, and are left out. "
        "If the target is within two pixels of them, part of its light is lost",
    )
    return np.where(beyond, np.nan, cube)


def _by_position(
    origin: tuple[float, float] | None, shape: tuple[int, ...], limits: tuple[tuple[int, int], ...]
) -> Bools:
    """Some writers give an origin of zero, or one that puts the target itself off the CCD. Those say nothing."""
    if origin is None or max(origin) <= 1:
        return np.zeros(shape, bool)
    columns, rows = (
        (start + np.arange(size) < first) | (start + np.arange(size) > last)
        for start, size, (first, last) in zip(origin, shape[::-1], limits, strict=True)
    )
    beyond: Bools = rows[:, None] | columns
    return beyond & ~beyond[(shape[0] - 1) // 2 : shape[0] // 2 + 1, (shape[1] - 1) // 2 : shape[1] // 2 + 1].all()


def _by_level(image: Floats, collected: Bools) -> Bools:
    """Whole rows or columns on one side that are dark, while all the rest lies on a background."""
    dark = ~collected | (np.abs(image) < LIKELY_BACKGROUND / 2)
    columns, rows = (_from_one_side(dark.mean(axis=axis) >= _MOST_OF_A_LINE) for axis in (0, 1))
    beyond: Bools = rows[:, None] | columns
    rest = image[collected & ~beyond]
    return beyond & (rest.size > 0 and is_background(rest))


def _from_one_side(lines: Bools) -> Bools:
    """The longer of the runs of True at the two ends."""
    first, last = np.logical_and.accumulate(lines), np.logical_and.accumulate(lines[::-1])[::-1]
    longer: Bools = first if first.sum() >= last.sum() else last
    return longer
