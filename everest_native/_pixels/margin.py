"""The pixels around the aperture. The fit does not use them, but they show which star a signal belongs to."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.statistics import quick_median, sample_rows
from .._base.timeline import cadence_length
from .._base.types import Bools, Floats, Ints
from .morphology import dilate

_WIDTH = 4  # pixels: a star that is further out puts under a thousandth of its light into the aperture
_MOST_PIXELS = 120  # the nearest; they add 1.7 MB to the file of a K2 campaign
_LONGEST_BIN = 10.1 / 1440  # days, as in the noise model
_MOST_GAPS = 0.02  # the share of the cadences at which a pixel may be NaN


@dataclass(frozen=True)
class Margin:
    places: Ints  # (p, 2) rows and columns of the stamp
    light: NDArray[np.float32]  # (p, bins) e-/s, less the background's level; finite
    per_bin: int  # cadences

    def at(self, time: Floats) -> NDArray[np.float32]:
        """(n, p) At each of the star's cadences."""
        return self.light.T[bin_numbers(time, self.per_bin)]


def bin_numbers(time: Floats, per_bin: int) -> Ints:
    """(n) Counted from 0, without the bins that lie in gaps."""
    if per_bin == 1:
        return np.arange(len(time))
    slots = np.rint((time - time[0]) / cadence_length(time)) // per_bin
    numbers: Ints = np.cumsum(np.diff(slots, prepend=0) > 0)
    return numbers


def cut_margin(cube: Floats, background: Floats | float, aperture: Bools, time: Floats, usable: Bools) -> Margin | None:
    """`cube` is (n, rows, columns), and `background` what one of the aperture's pixels had subtracted.

    None if the aperture fills the stamp.
    """
    seen = np.mean(np.abs(cube[sample_rows(usable)]) < 1e30, axis=0) > 1 - _MOST_GAPS
    places = np.argwhere(dilate(aperture, _WIDTH, diagonal=True) & ~aperture & seen)
    if not len(places):
        return None
    distance = np.hypot(*(places[:, None] - np.argwhere(aperture)).T).min(axis=0)
    places = places[np.sort(np.argsort(distance, kind="stable")[:_MOST_PIXELS])]
    with np.errstate(invalid="ignore", over="ignore"):  # pixels outside the aperture may hold anything
        light = cube[:, places[:, 0], places[:, 1]].astype(np.float32, copy=False)
        light -= np.reshape(background, (-1, 1)).astype(np.float32)
    if not (known := np.abs(light) < 1e30).all():
        light = np.where(known, light, quick_median(light[sample_rows(usable)]).astype(np.float32))
    per_bin = max(int(_LONGEST_BIN / cadence_length(time)), 1)
    if per_bin > 1:
        starts = np.flatnonzero(np.diff(bin_numbers(time, per_bin), prepend=-1))
        weights = np.where(usable, 1, 1e-12).astype(np.float32)[:, None]  # a bin without usable rows takes the others
        light = np.add.reduceat(light * weights, starts)
        light /= np.add.reduceat(weights, starts)
    return Margin(places, np.ascontiguousarray(light.T), per_bin)
