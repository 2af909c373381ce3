"""Combines the seasons' difference images, and tests whether the light is lost on the target."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Floats
from .candidate import Check, untested
from .difference_image import Centroid

_OFF_TARGET = 3.5  # sigma in two dimensions, which noise reaches once in 450
_NO_STAR = 5.0  # sigma; the other causes have three more free terms, with which noise reaches that once in 60,000
_TOO_WIDE = 10.0  # pixels, wider than an aperture: a position in such doubt tests nothing
_OUTLYING = 2.5  # sigma in two dimensions, as one season in 23 is by chance. One further out counts as so many
_NO_IMAGE = "the pixels do not show where the light is lost"
_TOO_NOISY = "the pixels are too noisy to show where the light is lost"


def combined(places: Sequence[Centroid | None]) -> Centroid | None:
    """The seasons' mean offset on the sky, on the stamp of the most precise one."""
    known = [place for place in places if place]
    if len(known) < 2:
        return next(iter(known), None)
    weights = np.array([np.linalg.det(place.covariance) ** -0.5 for place in known])
    other_cause = known[_middle([place.other_cause for place in known], weights)].other_cause
    on_sky = [(place, matrix) for place in known if (matrix := place.to_sky) is not None]
    if len(on_sky) < len(known):  # their stamps may be turned in any way
        return known[_middle([place.significance for place in known], weights)]._replace(other_cause=other_cause)

    best, frame = max(on_sky, key=lambda pair: -np.linalg.det(pair[1] @ pair[0].covariance @ pair[1].T))
    turns = np.linalg.solve(frame[None], np.array([matrix for _, matrix in on_sky]))
    offsets = np.einsum("sij,sj->si", turns, [place.source - place.target for place in known])
    mean, covariance = _robust_mean(offsets, turns @ [place.covariance for place in known] @ turns.swapaxes(1, 2))
    # An error in the target's own place may be the same in all seasons.
    covariance += best.least_error**2 * (1 - 1 / len(known)) * np.eye(2)
    return best._replace(source=best.target + mean, covariance=covariance, other_cause=other_cause, seasons=len(known))


def _middle(values: Sequence[float], weights: Floats) -> int:
    """The place of the weighted median."""
    order = np.argsort(values)
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _robust_mean(offsets: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Of `offsets` (s, 2). Its covariance grows with their scatter, and of three or more no single one decides."""
    precisions, mean, weights = np.linalg.inv(covariances), np.median(offsets, axis=0), np.ones(len(offsets))
    for _ in range(10):
        if len(offsets) > 2:
            weights = _OUTLYING**2 / np.maximum(_squares(offsets - mean, precisions), _OUTLYING**2)
        covariance = np.linalg.inv(np.einsum("s,sij->ij", weights, precisions))
        mean = covariance @ np.einsum("s,sij,sj->i", weights, precisions, offsets)
    return mean, covariance * max(weights @ _squares(offsets - mean, precisions) / (2 * len(offsets) - 2), 1)


def _squares(offsets: Floats, precisions: Floats) -> Floats:
    squares: Floats = np.einsum("si,sij,sj->s", offsets, precisions, offsets)
    return squares


def image(place: Centroid | None) -> Check:
    if place is None:
        return untested(_NO_IMAGE)
    if place.other_cause > _NO_STAR:
        cause = "a shift of the whole image, or a change of the background,"
        return Check(False, place.other_cause, f"{cause} fits the pixels better than a star that dims")
    if _OFF_TARGET * place.widest_error > _TOO_WIDE:
        return untested(_TOO_NOISY)
    return Check(True, place.other_cause, "the pixels change as if a star dims")


def position(place: Centroid | None) -> Check:
    if place is None:
        return untested(_NO_IMAGE)
    sigma, (row, column), sky = place.significance, place.source, place.sky_position
    apart = f"{place.offset:.2f} pixels from the target, {sigma:.1f} sigma"
    apart += f" in {place.seasons} seasons" * (place.seasons > 1)
    if sigma > _OFF_TARGET:
        where = "RA {:.5f} and Dec {:.5f}".format(*sky) if sky else f"row {row:.1f} and column {column:.1f}"
        return Check(False, sigma, f"the light is lost off target, at {where}: {apart}")
    if (reach := _OFF_TARGET * place.widest_error) > _TOO_WIDE:
        return untested(_TOO_NOISY)
    if place.star.margin is None:
        return Check(True, sigma, f"the light is lost {apart}. A star outside the aperture is not ruled out")
    return Check(True, sigma, f"the light is lost {apart}; a source within {reach:.1f} pixels is not ruled out")
