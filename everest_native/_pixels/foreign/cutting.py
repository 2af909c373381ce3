"""Chooses the pixels and frames of a star's `Patch`."""

import numpy as np

from ..._base.types import Floats, Ints
from ..morphology import dilate
from ..photometry import Photometry
from .patch import Patch

_MARGIN = 3  # pixels around the aperture; a point source further out puts next to nothing into it
_MOST_PIXELS = 200  # the cost grows with their square
_FRAMES_PER_PIXEL = 5  # with fewer, the pixels' covariance is mostly chance
_MOST_BACKGROUND_PIXELS = 1000  # one source does not move the median of more
_FEWEST_PIXELS, _FEWEST_ACROSS = 9, 3  # in less than 3 by 3 pixels, all images look alike


def cut_patch(star: Photometry, cube: Floats | None = None, background: Floats | float = 0.0) -> Patch | None:
    """None if the pixels are too few, or their places unknown.

    `cube` (n, rows, columns) is the whole stamp, and `background` what the star's own pixels had subtracted from it.
    """
    stamp = star.stamp
    aperture = np.argwhere(stamp.aperture)
    places = aperture[~np.isin(aperture[:, 1], stamp.saturated_columns)]  # a collapsed column is no image
    if len(places) + len(stamp.saturated_columns) != star.pixels.shape[1]:
        return None
    columns = np.arange(len(places))
    rows = np.flatnonzero(star.usable)
    starts = _frame_starts(star.time[rows], star.step, star.bin)
    counts = np.diff(starts, append=len(rows))
    if cube is not None:
        margin = np.argwhere(
            dilate(stamp.aperture, _MARGIN, diagonal=True) & ~stamp.aperture & np.isfinite(cube[rows[len(rows) // 2]])
        )
        places, columns = np.vstack([places, margin]), np.r_[columns, np.full(len(margin), -1)]
    distance = np.hypot(*(places - aperture.mean(axis=0)).T)
    nearest = np.sort(np.argsort(distance, kind="stable")[: min(_MOST_PIXELS, len(starts) // _FRAMES_PER_PIXEL)])
    places, columns = places[nearest], columns[nearest]

    def frames(series: Floats) -> Floats:
        """(m, k) from (n, k)."""
        if star.bin == 1:
            return series[rows]
        parts = [np.add.reduceat(series[rows, k : k + 16], starts, dtype=float) for k in range(0, series.shape[1], 16)]
        means: Floats = np.hstack([np.zeros((len(starts), 0)), *parts]) / counts[:, None]
        return means

    with np.errstate(invalid="ignore", over="ignore"):  # pixels outside the aperture may hold anything
        light = frames(star.pixels).take(columns[columns >= 0], axis=1)
        if cube is not None:
            outer = cube.reshape(len(cube), -1).take(places[columns < 0].dot([cube.shape[2], 1]), axis=1)
            level = frames(np.broadcast_to(background, star.time.shape)[:, None])
            light = np.hstack([light, frames(outer) - level])
        whole = counts > star.bin / 2  # the others are much noisier
        if not whole.any():
            return None
        light = light if whole.all() else light[whole]
        valid = np.all(np.abs(light) < 1e30, axis=0) & np.any(light != light[0], axis=0)
    if valid.sum() < _FEWEST_PIXELS or np.ptp(places[valid], axis=0).min() + 1 < _FEWEST_ACROSS:
        return None
    background_places, background_light = np.zeros((0, 2)), np.zeros(0)
    if cube is not None and np.ndim(background) and stamp.aperture.size <= _MOST_BACKGROUND_PIXELS:
        sample = cube[rows[:: max(len(rows) // 25, 1)]]
        outside = ~stamp.aperture & np.isfinite(sample).all(axis=0)
        background_places, background_light = np.argwhere(outside).astype(float), np.median(sample[:, outside], axis=0)
    return Patch(
        time=frames(star.time[:, None])[whole, 0],
        exposure=star.step * star.bin,
        first=rows[starts][whole],
        last=rows[starts + counts - 1][whole],
        light=light.compress(valid, axis=1),
        places=places[valid].astype(float),
        columns=columns[valid],
        aperture=aperture.astype(float),
        background_places=background_places,
        background_light=background_light,
        flux=float(np.median(star.pixels.sum(axis=1)[rows])),
        noise=float(np.median(star.flux_err[rows]) / np.sqrt(star.bin)),
    )


def _frame_starts(time: Floats, step: float, per_frame: int) -> Ints:
    if per_frame == 1:
        return np.arange(len(time))
    return np.flatnonzero(np.diff(np.rint((time - time[0]) / step) // per_frame, prepend=-1))
