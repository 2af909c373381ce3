"""What else lies in a stamp: the catalogue's sources, and the Digitized Sky Survey's image."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io.fits.verify import VerifyWarning
from astropy.wcs import WCS, FITSFixedWarning
from astropy.wcs.utils import proj_plane_pixel_scales
from scipy.ndimage import map_coordinates

from .._base.errors import InputError
from .._base.types import Floats
from .._io.fits_reader import open_fits
from .._io.header import AnyHeader, as_astropy
from .._pixels.photometry import Photometry, Source
from . import cache, catalogue
from .client import SURVEY, Client

_MARGIN = 3.0  # pixels beyond the stamp's edge from which a source still sheds light on it
_SAME_SOURCE = 1.5  # pixels
_MOST_SOURCES = 99  # the file's keywords have two digits
_FINER = 10
_WIDEST = 30  # arcminutes


@contextmanager
def _coordinates(whose: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FITSFixedWarning)  # about keywords that astropy modernises
            warnings.simplefilter("ignore", VerifyWarning)  # the survey's SKEW card holds two numbers
            yield
    except (ValueError, MemoryError) as error:  # what wcslib raises for keywords that make no sense
        raise InputError(f"{whose} has no usable sky coordinates ({' '.join(str(error).split())})") from None


def _wcs(header: AnyHeader, whose: str) -> WCS:
    with _coordinates(whose):
        wcs = WCS(as_astropy(header), naxis=2)
        if not wcs.has_celestial:
            raise ValueError("there is no WCS")
    return wcs


@dataclass(frozen=True)
class _Footprint:
    wcs: WCS
    shape: tuple[int, ...]  # rows, columns
    ra: float  # of the centre, degrees
    dec: float
    radius: float  # degrees, to the margin's corners

    @classmethod
    def of(cls, star: Photometry) -> "_Footprint":
        wcs = _wcs(star.headers.aperture, "the pixel file")
        rows, columns = star.stamp.aperture.shape
        with _coordinates("the pixel file"):
            ra, dec = wcs.wcs_pix2world((columns - 1) / 2, (rows - 1) / 2, 0)
            radius = max(proj_plane_pixel_scales(wcs)) * math.hypot(rows / 2 + _MARGIN, columns / 2 + _MARGIN)
            if not (np.isfinite(ra + dec) and 0 < 120 * radius <= _WIDEST):
                raise ValueError(f"by them, the stamp is not within {_WIDEST} arcminutes across")
        return cls(wcs, (rows, columns), float(ra), float(dec), float(radius))


def nearby(client: Client, star: Photometry) -> tuple[Source, ...]:
    """The catalogue's other sources, brightest first, then those that only the pixels show."""
    stamp = _Footprint.of(star)
    sources = []
    # Tiles of clusters and the tracks of moving bodies have no magnitude, and may cover blank sky.
    for other in catalogue.cone(client, stamp.ra, stamp.dec, stamp.radius, may_be_empty=star.target.magnitude is None):
        column, row = map(float, stamp.wcs.wcs_world2pix(other.ra, other.dec, 0))
        inside = all(abs(x - (n - 1) / 2) <= n / 2 + _MARGIN for x, n in zip((row, column), stamp.shape, strict=True))
        if inside and other.id != star.target.id:
            sources.append(Source(row, column, other.magnitude, other.id))
    sources.sort(key=lambda source: math.inf if source.magnitude is None else source.magnitude)
    unlisted = [
        seen
        for seen in star.stamp.nearby
        if all(math.hypot(seen.row - known.row, seen.column - known.column) > _SAME_SOURCE for known in sources)
    ]
    return (*sources[: _MOST_SOURCES - len(unlisted)], *unlisted)


def _plate(path: Path) -> tuple[Floats, WCS]:
    with open_fits(path) as reader:
        header, image = reader.header, reader.image()
    if image is None or image.ndim != 2 or not image.size:
        raise InputError("the survey's file holds no image")
    return image.astype(float), _wcs(header, "the survey's image")


def survey_image(client: Client, star: Photometry) -> Floats:
    """(10 rows, 10 columns) The red POSS II or UKSTU plate over the stamp, NaN where the plate ends.

    The stamp's last row comes first, as in the HI RES IMAGE of the published files.
    """
    stamp = _Footprint.of(star)
    size = max(3, math.ceil(120 * stamp.radius))  # arcminutes
    place = {"r": f"{stamp.ra:.6f}", "d": f"{stamp.dec:.6f}", "e": "J2000", "h": size, "w": size}
    query = {"v": "poss2ukstu_red", **place, "f": "fits", "c": "none"}

    def get(path: Path) -> None:
        client.request(
            SURVEY, "/cgi-bin/dss_search", lambda chunks: cache.store(path, chunks, _plate),
            query=query, label="sky survey image",
        )  # fmt: skip

    image, plate = _plate(cache.file(SURVEY, f"survey/{stamp.ra:.6f}{stamp.dec:+.6f}-{size}.fits", get))
    rows, columns = ((np.arange(_FINER * n) + 0.5) / _FINER - 0.5 for n in stamp.shape)
    with _coordinates("the survey's image"):
        x, y = plate.wcs_world2pix(*stamp.wcs.wcs_pix2world(*np.meshgrid(columns, rows[::-1]), 0), 0)
    resampled: Floats = map_coordinates(image, [y, x], order=1, cval=np.nan)
    if np.isnan(resampled).all():
        raise InputError("the survey's image does not cover the stamp")
    return resampled
