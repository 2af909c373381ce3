"""Where on the stamp a signal's light is lost, and whether other stars lose it too."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.types import Bools, Floats
from .._pixels.crowding import own_image
from .._pixels.photometry import Photometry
from .._result.fcor import fitted_rows
from .._result.seasons import Season
from .contrast import Contrast, contrast, motion_terms, steadied
from .findings import Finding, searched_rows

# Pixels by which the target's own centroid is in doubt: for the sky's level and the motion; for each part of the light
# that is not its own; and in saturated columns, which are summed.
_LEAST_DOUBT, _BLEND_DOUBT, _SATURATED_DOUBT = 0.05, 0.35, 0.5
_NOISE_OF_ARRAYS = 1e-12


class Place(NamedTuple):
    """Of the light that is lost. Positions are rows and columns of the stamp."""

    star: Photometry
    image: Floats  # (pixels) each one's share of it
    source: Floats  # (2) its centroid
    target: Floats  # (2) that of the target's own light in the aperture
    covariance: Floats  # (2, 2) of their difference

    @property
    def offset(self) -> float:
        return float(np.hypot(*(self.source - self.target)))

    @property
    def significance(self) -> float:
        apart = self.source - self.target
        return float(np.sqrt(apart @ np.linalg.solve(self.covariance, apart)))


@dataclass
class Onlooker:
    """One season's pixels and neighbours. `time` is in the system of the findings."""

    season: Season
    time: Floats

    def place(self, finding: Finding) -> Place | None:
        """None if the pixels have no places, or no transit has data on both sides."""
        star = self.season.record.photometry
        places = star.places
        if places is None or len(places) < 2:
            return None
        pixels = star.pixels[self._rows]
        fractions = pixels / pixels.sum(axis=1, keepdims=True)
        if not (found := self._contrast(np.column_stack([fractions @ places, fractions]), finding)):
            return None
        usual = np.median(fractions, axis=0)
        usual /= usual.sum()
        # The fractions gain (usual - image) depth / (1 - depth), whatever the image.
        depth = min(finding.depth * self.season.crowding, 0.9)
        lever = (1 - depth) / depth
        own = own_image(star)
        blended = 1 - np.nan_to_num(star.stamp.crowding, nan=0.9)
        doubt = _LEAST_DOUBT + _BLEND_DOUBT * blended + _SATURATED_DOUBT * star.stamp.saturated
        target = (usual if own is None else own) @ places
        # Where only the blend's centroid is known, the target may lie well off it.
        doubt += blended * (own is None)
        shift, pull = lever * found.change[:2], usual @ places - target
        # An error in the depth stretches the shift, which matters where the target is not at the centre of the light.
        stretch = np.outer(pull, pull) * (finding.snr**-2 + 0.01)
        covariance = lever**2 * found.covariance[:2, :2] + doubt**2 * np.eye(2) + stretch
        return Place(star, usual - lever * found.change[2:], usual @ places - shift, target, covariance)

    def neighbors(self, finding: Finding) -> tuple[Floats, Floats] | None:
        """(neighbours) The depth in each at the same times, over that in the target's aperture; and its snr."""
        fluxes = self.season.record.neighbor_fluxes
        if fluxes is None or not (found := self._contrast(fluxes[self._rows].astype(float), finding)):
            return None
        errors = np.sqrt(np.diag(found.covariance)) + _NOISE_OF_ARRAYS
        return -found.change / (finding.depth * self.season.crowding), -found.change / errors

    def _contrast(self, series: Floats, finding: Finding) -> Contrast | None:
        time, step = self.time[self._rows], self.season.record.photometry.step
        shape, events = finding.shape(time, step), finding.events.time
        if not shape.any():
            return None
        series = steadied(time, series, self._motion, shape)
        return contrast(time, series, shape, events, float(np.hypot(finding.duration, 1.5 * step)))

    @cached_property
    def _motion(self) -> Floats:
        return motion_terms(self.season.record)[self._rows]

    @cached_property
    def _rows(self) -> Bools:
        """Without those clipped as too bright, since a cosmic ray moves the centroid far."""
        record, fitted = self.season.record, fitted_rows(self.season.record)
        rows: Bools = searched_rows(self.season) & (record.photometry.pixels.sum(axis=1) > 0)
        around = np.interp(self.time[record.outmask], self.time[fitted], record.flux[fitted])
        rows[record.outmask] &= record.flux[record.outmask] < around
        return rows
