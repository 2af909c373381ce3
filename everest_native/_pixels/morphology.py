"""Dilation and flood fill of a stamp's masks.

The tests compare them with scipy.ndimage. That takes a quarter of a second to import, which is longer than a fit, and
would save a tenth of a millisecond a call at best.
"""

import numpy as np

from .._base.types import Bools


def dilate(mask: Bools, steps: int = 1, *, diagonal: bool = False) -> Bools:
    """The mask and the pixels that touch it, so many times over."""
    padded = np.zeros((mask.shape[0] + 2, mask.shape[1] + 2), bool)  # np.pad would take most of the time
    for _ in range(steps):
        padded[1:-1, 1:-1] = mask
        tall = padded[:-2] | padded[1:-1] | padded[2:]
        beside = tall if diagonal else padded[1:-1]
        mask = tall[:, 1:-1] | beside[:, :-2] | beside[:, 2:]
    return mask


def flood_fill(mask: Bools, seed: Bools) -> Bools:
    """The seed, and all of the mask that can be reached from it."""
    while not np.array_equal(seed, larger := seed | (dilate(seed) & mask)):
        seed = larger
    return seed
