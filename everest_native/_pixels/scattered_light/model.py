"""A background that scattered light makes bright and uneven: a plane in each frame, and the columns of TESS's straps.

Each frame is compared with the usual image of the quiet frames. The stars cancel in that difference, however
crowded the stamp, so only their changes decide how much a pixel counts.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.statistics import percentiles, quick_median, robust_scatter, sample_rows, white_noise
from ..._base.types import Bools, Floats

_REACH = 6  # pixels around the aperture; over this distance scattered light is still a plane
_QUIET = 0.05  # a frame is quiet if its background is at most this share above the median frame's
_FEWEST_FOR_PLANE = 12  # pixels; four for each of its terms
_MOST_FOR_STRAPS = 600  # the cost grows with their cube
_STAR_CHANGES = 0.01  # of a pixel's starlight, which shifts with the pointing when the background is brightest
_WILD = 10  # times a pixel's starlight, scattered light and usual changes
_PATTERNS = 8  # in which the stars change together: motion, focus, and a few that vary
# Shares of the scattered light.
_STRAP = 0.05  # a column's extra response; straps add up to about a tenth
_TILT = 0.003  # what straps and stars may have left wrong of its slope, per pixel
FLAT_FIELD = 0.0025  # by which a pixel's response differs from its column's
STANDS_OUT = 4.0  # sigma


@dataclass(frozen=True)
class UnevenBackground:
    """In cadences n and terms k. The background is measured from that of the usual quiet frame."""

    terms: Floats  # (n, k) e-/s: the level, the slopes per row and per column, and each column's own
    shapes: Floats  # (k, rows, columns) the image of each
    error: Floats  # (n) e-/s, the error that scattered light adds to the aperture's background

    def at(self, pixels: Bools) -> Floats:
        """(n, those pixels)."""
        return self.terms @ self.shapes[:, pixels]


def quiet_frames(cube: Floats, usable: Bools) -> Bools:
    """(n) The usable frames whose background is low. They are at least half."""
    flat = cube.reshape(len(cube), -1)
    level = percentiles(flat[:, :: flat.shape[1] // 200 + 1].T, 33)[0]
    usual = np.median(level[usable])
    quiet: Bools = usable & (level <= usual + _QUIET * abs(usual))
    return quiet


def measure(
    cube: Floats, stars: Floats, free: Bools, known: Bools, aperture: Bools, quiet: Bools, per_bin: int
) -> UnevenBackground:
    """The plane is from the `free` pixels, and the straps from all that are `known`.

    `stars` (1 + m, rows, columns) is their usual image, and then changes of it that must not pass for the background's.
    `per_bin` cadences make half an hour.
    """
    inside = np.argwhere(aperture)
    offsets = np.indices(aperture.shape) - inside.mean(axis=0)[:, None, None]
    near = np.all(np.abs(offsets) <= (np.ptp(inside, axis=0) / 2 + _REACH)[:, None, None], axis=0)
    free = free & near if np.sum(free & near) >= _FEWEST_FOR_PLANE else free
    window, sample = (known & near) | free, sample_rows(quiet)
    change = cube[:, window].astype(float)
    outside = free[window]
    change -= percentiles(change[sample] - percentiles(change[sample][:, outside].T, 33)[0][:, None], 50)[0]
    level = percentiles(change[:, outside].T, 50)[0]
    usual = float(np.median(level[sample]))
    level -= usual
    change = np.where(np.abs(change) < 1e30, change - usual, level[:, None])

    scatter = robust_scatter(change[sample][:, outside] - level[sample, None], median=quick_median)
    variance = np.maximum(scatter, np.median(scatter) / 2) ** 2 + (_STAR_CHANGES * stars[0, free]) ** 2 + 1e-24
    shapes = np.array([np.ones(aperture.shape), *(offsets * (free.sum() >= _FEWEST_FOR_PLANE))])
    terms = _planes(change[:, outside], shapes[:, free], variance, level)
    error: Floats = np.zeros(len(level))
    if free.sum() >= _FEWEST_FOR_PLANE and window.sum() <= _MOST_FOR_STRAPS:
        columns = np.arange(window.shape[1]) == np.flatnonzero(window.any(axis=0))[:, None, None]
        left = change - terms @ shapes[:, window]
        # A wild pixel or a great flare must not set the straps or the stars' patterns for all.
        limit = _WILD * (
            np.abs(terms[:, :1]) + np.abs(stars[0, window]) + percentiles(np.abs(left[sample]), 90)[0].max()
        )
        left[np.any(np.abs(left) > limit, axis=1)] = 0
        shapes = np.concatenate([shapes, np.broadcast_to(columns, (len(columns), *window.shape))])
        whitener = _whitener(left[sample], stars[1:, window])
        more, error = _straps(left, shapes[:, window], whitener, terms[:, 0], shapes[:, aperture].sum(axis=1))
        terms = np.pad(terms, ((0, 0), (0, len(columns)))) + more
    return UnevenBackground(terms, shapes, error)


def _planes(change: Floats, shapes: Floats, variance: Floats, level: Floats) -> Floats:
    """(n, 3) Each frame's terms. A hit, a flare or an asteroid in a pixel counts little."""
    products = (shapes[:, None] * shapes).reshape(9, -1).T
    terms = np.column_stack([level, np.zeros((len(level), 2))])
    for _ in range(2):
        scores = (change - terms @ shapes) ** 2 / variance
        usual = np.median(scores, axis=1, keepdims=True) / 0.455 + 1e-30  # the median of a squared normal
        weights = 1 / variance / np.maximum(scores / usual / STANDS_OUT**2, 1) ** 2
        normal = (weights @ products).reshape(-1, 3, 3)
        normal[:, [1, 2], [1, 2]] += 0.01 * normal[:, :1, 0]  # for pixels that all lie in one row or column
        terms = np.linalg.solve(normal, ((weights * change) @ shapes.T)[:, :, None])[:, :, 0]
    return terms


def _whitener(quiet: Floats, changes: Floats) -> Floats:
    """(p, p) Makes white noise of what the `quiet` frames (m, p) show, and of the stars' further `changes` (k, p)."""
    scale = np.maximum(white_noise(quiet), 1e-6 * np.abs(quiet).max() + 1e-12)
    scaled = quiet / scale
    powers, axes = np.linalg.eigh(scaled.T @ scaled / len(quiet))
    patterns = (axes * np.sqrt(np.maximum(powers, 0)))[:, -_PATTERNS:]
    own = np.maximum(np.mean(scaled**2, axis=0) - np.sum(patterns**2, axis=1), 1)
    patterns = np.hstack([patterns, (changes / scale).T])
    whitener: Floats = np.linalg.inv(np.linalg.cholesky(patterns @ patterns.T + np.diag(own))) / scale
    return whitener


def _straps(left: Floats, shapes: Floats, whitener: Floats, level: Floats, summed: Floats) -> tuple[Floats, Floats]:
    """Each frame's further terms (n, k) from what the planes have `left` (n, p), and the error of them times `summed`.

    Their priors grow with the scattered light's `level`, so a quiet frame gets nothing. A strap's share differs
    between the Earth's light and the Moon's, and so each frame has its own.
    """
    priors, usual = np.r_[_STRAP, _TILT, _TILT, np.full(len(shapes) - 3, _STRAP)], np.zeros(len(shapes))
    for _ in range(2):
        scaled = priors[:, None] * shapes
        spread = whitener @ (scaled.T @ scaled + FLAT_FIELD**2 * np.eye(len(whitener))) @ whitener.T
        powers, modes = np.linalg.eigh(spread)
        to_modes = whitener.T @ modes
        seen, variances = (left - np.outer(level, usual @ shapes)) @ to_modes, 1 + np.outer(level**2, powers)
        gains = priors[:, None] * scaled @ to_modes  # (k, modes)
        terms = np.outer(level, usual) + level[:, None] ** 2 * (seen / variances @ gains.T)
        unknown = level**2 * (np.sum((priors * summed) ** 2) - level**2 * (1 / variances @ (summed @ gains) ** 2))
        # The second turn starts from each column's usual share, and allows for as much change as the first has seen.
        weights = np.minimum(level**2, np.percentile(level**2, 95))
        shares = terms[:, 3:] / np.where(level == 0, np.inf, level)[:, None]
        usual = level @ terms / (level @ level + 1e-60)
        changes = np.sqrt(weights @ (shares - usual[3:]) ** 2 / (weights.sum() + 1e-60))
        priors = np.r_[FLAT_FIELD + changes.max(), _TILT, _TILT, np.hypot(2 * changes, FLAT_FIELD / 2)]
    misfit = np.maximum(np.median(seen**2 / variances, axis=1) / 0.455, 1)
    return terms, np.sqrt(np.maximum(unknown, 0) * misfit)
