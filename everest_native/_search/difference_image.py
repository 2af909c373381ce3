"""Where on the stamp a signal's light is lost, and whether other stars lose it too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.native import BAD, core
from .._base.types import Bools, Floats
from .._model.core_calls import call, solve_inputs
from .._model.noise import modelled_rows
from .._pixels.crowding import own_image
from .._pixels.photometry import Photometry
from .._result.fcor import fitted_rows
from .._result.seasons import Season
from .findings import Finding

# The error in pixels of the target's own centroid: for the background's level and the motion; for each part of the
# light that is not its own; and in saturated columns, which are summed.
_LEAST_ERROR, _BLEND_ERROR, _SATURATED_ERROR = 0.05, 0.35, 0.5


class Centroid(NamedTuple):
    """Of a difference image. Positions are rows and columns of the stamp."""

    star: Photometry
    image: Floats  # (pixels) each one's share of the light that is lost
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


def centroids(season: Season, time: Floats, findings: Sequence[Finding], threads: int) -> list[Centroid | None]:
    """For each finding; None if the pixels have no places, or it has no transit in this season."""
    star, rows = season.record.photometry, _rows(season)
    places = star.places
    if places is None or len(places) < 2 or not findings:
        return [None] * len(findings)
    fractions = star.pixels / np.where(rows, star.pixels.sum(axis=1), np.nan)[:, None]
    usual = np.median(fractions[rows], axis=0)
    usual /= usual.sum()
    # Along the motion and across it, the centroid's errors are independent.
    axes = np.linalg.eigh(np.cov(np.diff(fractions[rows] @ places, axis=0).T))[1][:, ::-1]
    changes, errors = _changes(
        season, time, rows, np.hstack([fractions @ places @ axes, fractions]), 2, findings, threads
    )

    own = own_image(star)
    target = (usual if own is None else own) @ places
    blended = 1 - np.nan_to_num(star.stamp.crowding, nan=0.9)
    # Where only the blend's centroid is known, the target may lie well off it.
    floor = _LEAST_ERROR + (_BLEND_ERROR + (own is None)) * blended + _SATURATED_ERROR * star.stamp.saturated
    apart = usual @ places - target

    def centroid(finding: Finding, change: Floats, error: Floats) -> Centroid | None:
        if not np.isfinite(error).any():
            return None
        # The fractions gain (usual - image) depth / (1 - depth), whatever the image.
        depth = min(finding.depth * season.crowding, 0.9)
        lever = (1 - depth) / depth
        error = np.where(
            np.isfinite(error), np.minimum(lever * error, 1e4), 0
        )  # in one row of pixels, nothing moves across it
        # An error in the depth stretches the shift, which matters where the target is not at the centre of the light.
        stretch = np.outer(apart, apart) * (finding.snr**-2 + 0.01)
        covariance = axes * error**2 @ axes.T + floor**2 * np.eye(2) + stretch
        return Centroid(
            star, usual - lever * change[2:], usual @ places - lever * axes @ change[:2], target, covariance
        )

    return [*map(centroid, findings, changes, errors)]


def neighbor_depths(
    season: Season, time: Floats, findings: Sequence[Finding], threads: int
) -> list[tuple[Floats, Floats] | None]:
    """For each finding: (neighbours) their depths at the same times over that in the aperture, and the snr of those."""
    fluxes = season.record.neighbor_fluxes
    if fluxes is None or not findings:
        return [None] * len(findings)
    changes, errors = _changes(season, time, _rows(season), fluxes, fluxes.shape[1], findings, threads)
    return [
        (-change / (finding.depth * season.crowding), -change / error) if np.isfinite(error).any() else None
        for finding, change, error in zip(findings, changes, errors, strict=True)
    ]


def _changes(
    season: Season, time: Floats, rows: Bools, series: Floats, modelled: int, findings: Sequence[Finding], threads: int
) -> tuple[Floats, Floats]:
    """everest::detail::changes_in_transit of `series` (n, columns), at the `rows`."""
    arrays = solve_inputs(season.record)[0] | {"time": np.ascontiguousarray(time), "flags": np.uint8(BAD) * ~rows}
    transits = [((each.t0, each.period, each.duration, each.depth, each.impact), each.times) for each in findings]
    changes, errors = call(
        core.changes_in_transit, arrays, np.ascontiguousarray(series, float), modelled, transits, threads
    )
    return changes.reshape(len(findings), -1), errors.reshape(len(findings), -1)


def _rows(season: Season) -> Bools:
    """(n) Without those clipped as too bright, since a cosmic ray moves the centroid far."""
    record, fitted, time = season.record, fitted_rows(season.record), season.record.photometry.time
    rows: Bools = modelled_rows(season) & (record.photometry.pixels.sum(axis=1) > 0)
    around = np.interp(time[record.outmask], time[fitted], record.flux[fitted])
    rows[record.outmask] &= record.flux[record.outmask] < around
    return rows
