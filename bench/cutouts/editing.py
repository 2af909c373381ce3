"""Adds light to copies of real pixel files."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.special import ndtr

from everest_native._base.types import Floats

EXPOSURE = 1425  # seconds of light in one of TESS's 30-minute frames


@contextmanager
def saved(hdus: fits.HDUList) -> Iterator[Path]:
    """As a file with no other beside it."""
    with tempfile.TemporaryDirectory() as folder:
        hdus.writeto(Path(folder) / "edited.fits", output_verify="ignore")
        yield Path(folder) / "edited.fits"


def position(hdus: fits.HDUList) -> Floats:
    """The target's row and column."""
    column, row = WCS(hdus[2].header, fix=False).wcs_world2pix(hdus[0].header["RA_OBJ"], hdus[0].header["DEC_OBJ"], 0)
    return np.array([row, column])


def star_image(hdus: fits.HDUList, offset: tuple[float, float] = (0, 0)) -> Floats:
    """Of a star of flux 1 so many rows and columns from the target: two round Gaussians, integrated over the pixels."""
    edges = [np.arange(size + 1) - 0.5 - at for size, at in zip(hdus[2].shape, position(hdus) + offset, strict=True)]
    parts = ((0.65, 0.5), (0.35, 1.15))  # share and width
    return np.asarray(sum(share * np.outer(*(np.diff(ndtr(x / width)) for x in edges)) for share, width in parts))


def add_light(hdus: fits.HDUList, light: Floats) -> None:
    """`light` (n, rows, columns) in e-/s, with photon noise that is drawn alike each time."""
    table, variance = hdus[1].data, np.maximum(light, 0) / EXPOSURE
    table["FLUX"] += light + np.sqrt(variance) * np.random.default_rng(7).standard_normal(light.shape)
    table["FLUX_ERR"] = np.sqrt(table["FLUX_ERR"] ** 2 + variance)
