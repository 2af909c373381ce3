"""Where on the stamp a signal's light is lost, and whether other stars lose it too."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.native import BAD, core
from .._base.types import Bools, Floats
from .._io.sky import from_tangent_plane, sky_matrix
from .._model.core_calls import call, solve_inputs
from .._model.noise import modelled_rows
from .._pixels.photometry import Photometry
from .._result.fcor import fitted_rows
from .._result.seasons import Season
from .stamp_pixels import stamp_pixels

_YEAR_2000, _YEAR = 2451545.0, 365.25  # a Julian date; days


class Dimming(NamedTuple):
    """everest::detail::Dimming. Depths are fractions of the light that the season's `crowding` allows for."""

    t0: float
    period: float  # 0 for a single event
    duration: float
    depth: float
    depth_err: float
    impact: float = 0.0
    times: Sequence[float] = ()
    wave: bool = False


class Centroid(NamedTuple):
    """The point source that fits a difference image. Positions are rows and columns of the stamp."""

    star: Photometry
    image: Floats  # (rows, columns) each pixel's loss over the aperture's, or the largest; NaN where no pixel is kept
    source: Floats  # (2)
    target: Floats  # (2)
    covariance: Floats  # (2, 2) of their difference
    least_error: float = 0.0  # pixels: the part of that which more data would not lower
    other_cause: float = 0.0  # sigma by which a shift of the image or a change of the background fits better
    snr: float = np.inf  # of the source, in the pixels
    seasons: int = 1  # that `source` and `covariance` rest on

    @property
    def offset(self) -> float:
        return float(np.hypot(*(self.source - self.target)))

    @property
    def significance(self) -> float:
        apart = self.source - self.target
        return float(np.sqrt(apart @ np.linalg.solve(self.covariance, apart)))

    @property
    def widest_error(self) -> float:
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance)[-1]))

    @property
    def to_sky(self) -> Floats | None:
        """(2, 2) Degrees east and north, from rows and columns."""
        matrix = sky_matrix(self.star.headers.aperture)
        return None if matrix is None else matrix[:, ::-1]

    @property
    def sky_position(self) -> tuple[float, float] | None:
        """The source's RA and Dec. They count from the target's, since a WCS of Kepler's may be a pixel off."""
        star, matrix = self.star, self.to_sky
        mistaken = any(each.code == "target_off_stamp" for each in star.warnings)
        if matrix is None or star.target.position is None or mistaken:
            return None
        years = (star.time.mean() + star.target.mission.time_offset - _YEAR_2000) / _YEAR
        moved = years / 3.6e6 * np.array(star.host.proper_motion or (0, 0))
        return from_tangent_plane(moved + matrix @ (self.source - self.target), np.array(star.target.position))

    def stamp_image(self) -> Floats:
        """`image`, which pickles of release 0.3.0 and earlier have for the aperture's pixels alone."""
        if self.image.ndim == 2 or (places := self.star.places) is None:
            return self.image
        image = np.full(self.star.stamp.aperture.shape, np.nan)
        image[tuple(np.rint(places).astype(int).T)] = self.image
        return image


def centroids(season: Season, time: Floats, signals: Sequence[Dimming], threads: int) -> list[Centroid | None]:
    """For each signal; None if the pixels have no places, or it has no transit in this season."""
    star, rows = season.record.photometry, _rows(season)
    if not signals or (pixels := stamp_pixels(star, rows)) is None:
        return [None] * len(signals)
    pixel, own = np.array(pixels.stamp["pixel"]), pixels.stamp["in_aperture"]

    def centroid(lost: Floats, source: Sequence[float], covariance: Floats, other_cause: float, snr: float) -> Centroid:
        image = np.full(star.stamp.aperture.shape, np.nan)
        image[tuple(pixels.places.T)] = (lost / np.bincount(pixel))[pixel] / max(lost[:own].sum(), lost.max())
        places = np.array(source), np.array(pixels.stamp["place"])
        errors = np.reshape(covariance, (2, 2)), float(pixels.stamp["place_err"])
        return Centroid(star, image, *places, *errors, other_cause, snr)

    arrays, given = _inputs(season, time, rows, signals)
    fits = call(core.locate_sources, arrays, pixels.light, pixels.stamp, given, threads)
    return [fit and centroid(*fit) for fit in fits]


def neighbor_depths(
    season: Season, time: Floats, signals: Sequence[Dimming], threads: int
) -> list[tuple[Floats, Floats] | None]:
    """For each signal: (neighbours) their depths at the same times over that in the aperture, and the snr of those."""
    fluxes = season.record.neighbor_fluxes
    if fluxes is None or not signals:
        return [None] * len(signals)
    arrays, given = _inputs(season, time, _rows(season), signals)
    found = call(core.changes_in_transit, arrays, np.ascontiguousarray(fluxes.T, float), given, threads)
    return [
        (-change / (signal.depth * season.crowding), -change / error) if np.isfinite(error).any() else None
        for signal, change, error in zip(signals, *(each.reshape(len(signals), -1) for each in found), strict=True)
    ]


def _inputs(season: Season, time: Floats, rows: Bools, signals: Sequence[Dimming]) -> tuple[dict[str, Any], list[Any]]:
    arrays = solve_inputs(season.record)[0] | {"time": np.ascontiguousarray(time), "flags": np.uint8(BAD) * ~rows}
    share = season.crowding
    given = [((*s[:3], share * s.depth, s.impact), share * s.depth_err, s.times, s.wave) for s in signals]
    return arrays, given


def _rows(season: Season) -> Bools:
    """(n) Without those clipped as too bright, since a cosmic ray moves the centroid far."""
    record, fitted, time = season.record, fitted_rows(season.record), season.record.photometry.time
    rows: Bools = modelled_rows(season) & (record.photometry.pixels.sum(axis=1) > 0)
    around = np.interp(time[record.outmask], time[fitted], record.flux[fitted])
    rows[record.outmask] &= record.flux[record.outmask] < around
    return rows
