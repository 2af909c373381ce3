"""Kepler's drift: velocity aberration carries a star steadily across its pixels in the course of a quarter.

That drift is so smooth that nothing in the fast changes fixes it. It is fitted as a parabola in time, with weights that
leave sines of 10 to 30 days alone. It is removed only if the star's image has moved enough light to explain it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._base.statistics import without_events
from ..._base.types import Bools, Floats
from ..._pixels.photometry import Photometry
from .bins import Bins
from .measuring import allowed_share, drift_rows, measured

_PROTECTED = (10.0, 30.0)  # days: the periods of most rotators that are slow enough to resemble a drift
_PROTECTION = 10.0  # their variance over that of the rest. More would enlarge periods of 40 to 60 days
# Days of data with which the slope, and then the curvature too, take under 2 % of those sines.
_SHORTEST = (65.0, 80.0)
# Such a sine can happen to cancel a true drift, whose removal then enlarges the changes by up to this factor.
_BY_CHANCE = 1.05


@dataclass(frozen=True)
class QuarterDrift:
    bins: Bins
    shapes: Floats  # (n, k) Legendre polynomials of the time
    weigher: Floats  # (k, bins) from the binned flux to their weights

    def of(self, fluxes: Floats) -> Floats:
        """(n, m) The drift found in each of `fluxes` (n, m)."""
        return self.shapes @ (self.weigher @ self.bins.means(fluxes))


def fit_quarter(star: Photometry, rows: Bools) -> QuarterDrift | None:
    """None if the `rows` are too short a time to tell a drift from the star's rotation."""
    degree = int(np.searchsorted(_SHORTEST, np.ptp(star.time[rows]))) if rows.any() else 0
    if degree == 0 or star.pixels.shape[1] < 2:
        return None
    flux = star.pixels.sum(axis=1)
    bins = Bins(star.time, without_events(star.time, flux, rows, star.bin, "reflect"))
    shapes = legvander(2 * (star.time - bins.time[0]) / np.ptp(bins.time) - 1, degree)
    design, lags = bins.means(shapes), bins.time[:, None] - bins.time
    high, low = 1 / np.array(_PROTECTED)
    covariance = np.eye(len(lags)) + _PROTECTION * np.sinc((high - low) * lags) * np.cos(np.pi * (high + low) * lags)
    weighted = np.linalg.solve(covariance, design)
    weigher = (np.linalg.pinv(design.T @ weighted) @ weighted.T)[1:]
    shapes, design = shapes[:, 1:] - design[:, 1:].mean(axis=0), design[:, 1:] - design[:, 1:].mean(axis=0)

    pixels = bins.means(star.pixels)
    total = pixels.sum(axis=1)
    # (k) An aperture cannot gain or lose more light than moves between its pixels. A larger trend is the star's.
    moved = np.abs(weigher @ (pixels - np.outer(total, pixels.sum(axis=0) / total.sum()))).sum(axis=1) / 2
    weigher *= (moved**4 / (moved**4 + (weigher @ total) ** 4 + 1e-300))[:, None]
    changes = total - total.mean()
    share = allowed_share(changes, design @ weigher @ total, _BY_CHANCE * float(np.linalg.norm(changes)))
    return QuarterDrift(bins, shapes, weigher * share)


def with_drift(star: Photometry, vectors: Floats, transits: Bools, flagged: bool) -> tuple[Photometry, Floats | None]:
    """The star as it is, and its drift (n) in e-/s if that can be known."""
    rows = drift_rows(star, star.bad | transits)
    found = fit_quarter(star, rows)
    return star, measured(found, star, rows) if found else None


def divided_out(star: Photometry, vectors: Floats, drift: Floats, rows: Bools) -> tuple[Floats, Floats]:
    """The pixels and the neighbours' vectors for the rest of the fit.

    The aperture loses a share of the star's light. So every pixel is scaled alike, which leaves their fractions.
    """
    level = np.median(star.pixels[rows].sum(axis=1) - drift[rows])
    return star.pixels / np.clip(1 + drift / level, 0.1, 10)[:, None], vectors
