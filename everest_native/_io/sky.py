"""Between offsets on the stamp and on the sky: the TAN projection, for which astropy.wcs would take long to import."""

import numpy as np

from .._base.types import Floats
from .header import AnyHeader, number


def sky_matrix(header: AnyHeader, scale_key: str = "CDELT{}", matrix_key: str = "PC{}_{}") -> Floats | None:
    """(2, 2) Degrees east and north, from columns and rows. None if the header has no usable WCS."""
    scale = np.array([number(header, scale_key.format(i)) for i in (1, 2)], float)
    turn = np.array([[number(header, matrix_key.format(i, j)) for j in (1, 2)] for i in (1, 2)], float)
    matrix: Floats = scale[:, None] * np.where(np.isnan(turn), np.eye(2), turn)
    # Cutouts of very few pixels have a WCS that is fitted to nothing, with degrees to the pixel.
    return matrix if np.all(np.abs(matrix) < 0.02) and abs(np.linalg.det(matrix)) > 1e-10 else None


def to_tangent_plane(point: Floats, origin: Floats) -> Floats:
    """Degrees east and north of `origin`. Both are RA and Dec in degrees."""
    (ra, dec), (ra0, dec0) = np.radians(point), np.radians(origin)
    depth = np.sin(dec) * np.sin(dec0) + np.cos(dec) * np.cos(dec0) * np.cos(ra - ra0)
    east = np.cos(dec) * np.sin(ra - ra0)
    north = np.sin(dec) * np.cos(dec0) - np.cos(dec) * np.sin(dec0) * np.cos(ra - ra0)
    return np.degrees([east, north]) / max(float(depth), 1e-9)


def from_tangent_plane(offset: Floats, origin: Floats) -> tuple[float, float]:
    """The reverse of `to_tangent_plane`."""
    (east, north), (ra0, dec0) = np.radians(offset), np.radians(origin)
    across = np.cos(dec0) - north * np.sin(dec0)
    dec = np.arctan2(np.sin(dec0) + north * np.cos(dec0), np.hypot(east, across))
    return float(np.degrees(ra0 + np.arctan2(east, across)) % 360), float(np.degrees(dec))
