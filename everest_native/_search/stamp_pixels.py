"""A star's pixels and its target's image, as the core's fit of a difference image takes them."""

from typing import Any, NamedTuple

import numpy as np

from .._base.statistics import quick_median, sample_rows
from .._base.types import Bools, Floats, Ints
from .._pixels.crowding import usual_psf_fit
from .._pixels.photometry import Photometry

# The error in pixels of the target's own place: for the background's level and the motion; for each part of the light
# that is not its own, without and with TESS's WCS; and in saturated columns, which are summed.
_LEAST_ERROR, _BLEND_ERROR, _WCS_ERROR, _SATURATED_ERROR = 0.05, 0.35, 0.15, 0.5
# The error of the target's light in a pixel: over the light that may be another star's; and over its own in the
# margin, where that is mostly the model's wings.
_SHARE_ERROR, _WING_ERROR = 0.2, 0.5
# The same over the brightest pixel's light, for stars that the model of the stamp does not know; and without a model.
_UNSEEN, _UNMODELLED = 0.005, 0.1


class StampPixels(NamedTuple):
    light: Floats  # (p, n) e-/s: the aperture's pixels, and then the margin's
    places: Ints  # (q, 2) rows and columns of the stamp
    stamp: dict[str, Any]  # the rest of an everest::detail::StampPixels


def stamp_pixels(star: Photometry, rows: Bools) -> StampPixels | None:
    """None if the places of the pixels are unknown, or there is only one."""
    if star.places is None:
        return None
    places, own = np.argwhere(star.stamp.aperture), star.pixels.shape[1]
    pixel, light = _summed_into(places[:, 1], star.stamp.saturated_columns), star.pixels.T
    if margin := star.margin:
        places, pixel = np.vstack([places, margin.places]), np.r_[pixel, own + np.arange(len(margin.places))]
        light = np.vstack([light, margin.at(star.time).T])
    if len(light) < 2:
        return None
    sample = light[:, sample_rows(rows)]
    usual = quick_median((sample / sample[:own].sum(axis=0)).T)
    usual /= usual[:own].sum()

    inside, psf_fit = np.arange(len(light)) < own, usual_psf_fit(star)
    blended = 1 - np.nan_to_num(star.stamp.crowding, nan=0.9)
    if psf_fit:
        at, level = tuple(places.T), np.median(sample[:own].sum(axis=0))
        mine = psf_fit.target[at] / level + 1e-3 * psf_fit.unit[at]  # a target that is not detected has a place too
        others = psf_fit.others[at] / level
        share = mine / np.maximum(mine + others, 1e-300)
        target = np.where(inside, np.where(psf_fit.window[at], share, 1) * usual, mine)
        in_margin = np.hypot(_WING_ERROR * mine, share * np.minimum(np.abs(usual - mine - others), 2 * mine))
        target_err = np.hypot(_SHARE_ERROR * np.minimum(1 - share, share) * usual, ~inside * in_margin)
        place, shape = psf_fit.position, psf_fit.shape
        place_err = (_WCS_ERROR if star.stamp.position else _BLEND_ERROR) * blended
    else:  # only the blend's centroid is known, and the target may lie well off it
        target, target_err = usual * inside, np.where(inside, _UNMODELLED * usual[:own].max(), np.abs(usual))
        place = (target / np.bincount(pixel))[pixel] @ places
        shape, place_err = np.zeros(0), (1 + _BLEND_ERROR) * blended + _SATURATED_ERROR * star.stamp.saturated
    target_err = np.hypot(target_err, _UNSEEN * target.max())
    stamp = {"in_aperture": own, "rows": places[:, 0], "columns": places[:, 1], "pixel": pixel, "usual": usual}
    stamp |= {"target": target, "target_err": target_err, "place": place, "place_err": _LEAST_ERROR + place_err}
    stamp = {name: np.asarray(each).tolist() for name, each in (stamp | {"shape": shape}).items()}
    return StampPixels(np.ascontiguousarray(light, float), places, stamp)


def _summed_into(columns: Ints, saturated: tuple[int, ...]) -> Ints:
    """For each pixel of the aperture, given its column, its place in `Photometry.pixels`."""
    plain = ~np.isin(columns, saturated)
    pixel: Ints = np.cumsum(plain) - 1
    for number, column in enumerate(saturated):
        pixel[columns == column] = plain.sum() + number
    return pixel
