"""Images of sources on the patch's pixels, and what is known of a finding."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from .patch import Patch

# Pixels: the sigma of a Gaussian that stands for the PSF, with the pixel's own width. Kepler's and TESS's lie
# between about 0.5, at the best focus, and 1.2, in the corners of the field.
SHARPEST, USUAL_WIDTH, WIDEST = 0.45, 0.75, 1.6


class Passage(NamedTuple):
    """Foreign light in the aperture from `start` to `end`, in days."""

    what: str
    start: float
    end: float
    peak: float  # e-/s in the aperture; negative for a shadow


def spots(places: Floats, centres: Floats, width: Floats | float) -> Floats:
    """(..., p) Gaussians of unit flux at `centres` (..., 2), seen at `places` (p, 2)."""
    image = np.ones(1)
    for axis in range(2):  # separable, so few exponentials are needed
        lowest = places[:, axis].min()
        offsets = np.arange(lowest, places[:, axis].max() + 1) - centres[..., axis, None]
        profile = np.exp(-0.5 * np.minimum((offsets / width) ** 2, 200)) / (np.sqrt(2 * np.pi) * width)
        image = image * profile[..., (places[:, axis] - lowest).astype(int)]
    return image


def grid(patch: Patch, step: float, beyond: float = 0.0) -> Floats:
    """(q, 2) Places `step` apart that are on the patch's pixels, or up to `beyond` pixels from one."""
    low, high = patch.places.min(axis=0) - beyond, patch.places.max(axis=0) + beyond
    axes = [np.arange(start, stop + step / 2, step) for start, stop in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    down, across = (np.abs(points[:, axis, None] - patch.places[:, axis]) for axis in range(2))
    near: Floats = points[np.maximum(down, across).min(axis=1) <= max(beyond, 0.5)]
    return near


def unit(vectors: Floats) -> Floats:
    scaled: Floats = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
    return scaled
