"""What the drifts of Kepler and TESS have in common."""

from typing import Protocol

import numpy as np

from ..._base.types import Bools, Floats
from ..._base.warnings import warn
from ..._pixels.photometry import Photometry

_LARGE = 0.05  # of the flux; only a faint or blended star drifts by more, or one in a tight aperture


class Drift(Protocol):
    def of(self, fluxes: Floats) -> Floats:
        """(n, m) The drift found in each of `fluxes` (n, m)."""


def drift_rows(star: Photometry, excluded: Bools) -> Bools:
    """(n) The rows to which a drift is fitted."""
    rows = ~(excluded | star.missing)
    rows[list(star.foreign)] = False
    return rows


def allowed_share(flux: Floats, drift: Floats, limit: float) -> float:
    """The largest share, up to 1, of `drift` that `flux` can lose and keep a norm of at most `limit`, or its own."""
    square, along, room = float(drift @ drift), float(flux @ drift), max(limit**2 - float(flux @ flux), 0)
    return min(float((along + np.sqrt(along**2 + square * room)) / square), 1.0) if square > 0 else 1.0


def measured(found: Drift, star: Photometry, rows: Bools) -> Floats:
    """(n) The star's drift in e-/s, with a warning if it is large."""
    flux = star.pixels.sum(axis=1)
    drift = found.of(flux[:, None])[:, 0]
    if (size := np.ptp(np.percentile(drift[rows], [5, 95])) / np.median(flux[rows])) > _LARGE:
        warn(
            "drift_removed",
            f"a drift of {size:.0%} was attributed to pointing and focus, and removed. A real trend of that size over "
            "weeks may have been removed too: compare with fraw",
        )
    return drift
