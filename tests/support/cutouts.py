"""TESScut files of Gaussian stars, drawn without the simulator's optics or the stamp's model."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from everest_native._io.pixel_file import from_hdus
from everest_native._io.wcs import catalogue_position
from everest_native._sim import Field, Star

from support.tpf_edits import Tpf

CADENCES = 700
DAYS = np.arange(CADENCES) / 48
SKY, EXPOSURE = 150.0, 1425
SCATTERED = 1500 * np.exp(-DAYS / 0.4) + 300 * np.exp(-(((DAYS - 9) / 0.7) ** 2))  # e-/s
DRIFT = 0.08 * (DAYS / DAYS[-1] - 0.5)  # pixels
BLUR = 0.08 * np.where(DAYS > 6, np.exp(-np.maximum(DAYS - 6, 0) / 0.5), 0)  # a fraction of the width


class Light(NamedTuple):
    """A star, `rows` and `columns` from the target's position."""

    flux: float
    rows: float = 0.0
    columns: float = 0.0
    signal: object = 1.0  # (CADENCES) multiplies the flux


def cutout(*stars, number=1, size=11, scattered=0.0, moving=False):
    """`scattered` is added light, broadcast to (CADENCES, size, size). `tpf.images` has each star's usual image."""
    field = Field(seed=2, cadences=CADENCES, mission="TESS", campaign=15, subtract_sky=False)
    tpf = Tpf.simulated(Star(number, 12.0, shape=(size, size)), field)
    position = catalogue_position(from_hdus(tpf.sim.to_hdulist(), False))
    jitter = np.random.default_rng(0).normal(0, 0.002, (2, CADENCES))
    shifts = moving * (jitter + np.outer([1, -0.5], DRIFT))

    def images(star):
        centres = np.add(position, (star.rows, star.columns))[:, None] + shifts
        edges = np.arange(size + 1) - 0.5 - centres[:, :, None]
        total = 0
        for share, width in ((0.7, 0.5), (0.3, 1.2)):
            down, across = np.diff(ndtr(edges / (width * (1 + moving * BLUR[:, None]))))
            total += share * down[:, :, None] * across[:, None, :]
        return star.flux * total

    each = [images(star) for star in stars]
    cube = SKY + scattered + np.zeros((CADENCES, size, size))
    for star, image in zip(stars, each, strict=True):
        cube += image * np.reshape(star.signal, (-1, 1, 1))
    tpf["FLUX_ERR"] = np.sqrt((cube + 50) / EXPOSURE)
    tpf["FLUX"] = cube + tpf["FLUX_ERR"] * np.random.default_rng(number).standard_normal(cube.shape)
    tpf["TIME"], tpf["QUALITY"][:], tpf["CADENCENO"][:], tpf.aperture[:] = 1711 + DAYS, 0, 0, 1
    tpf.drop("POS_CORR1", "POS_CORR2")
    tpf.primary["TESSMAG"], tpf.header["BACKAPP"] = 0.0, 0.0
    tpf.header.remove("CROWDSAP", ignore_missing=True)
    tpf.images, tpf.position = [np.median(image, axis=0) for image in each], position
    return tpf


def sine(period, amplitude):
    return 1 + amplitude * np.sin(2 * np.pi * DAYS / period)


def size_of(signal, star, flux=None):
    """The size of `signal` (CADENCES) in the good rows of the star's flux, as a fraction of their median."""
    values = (star.flux if flux is None else flux)[star.good]
    return np.polyfit(signal[star.good], values / np.median(values), 1)[0]


def worst_hours(star, flux=None):
    """The largest 3-hour mean in the good rows of a steady star, over the error of one cadence."""
    values = (star.flux if flux is None else flux)[star.good]
    return np.abs(np.convolve(values - np.median(values), np.ones(6) / 6, "valid")).max() / np.nanmedian(star.flux_err)
