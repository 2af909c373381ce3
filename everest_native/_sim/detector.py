"""From light to pixel values: the PSF, pixel sensitivity, bleeding, noise and cosmic rays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .scene import Array, Cube, Field, Star, Stream

# The point spread function is a sum of Gaussians: a core, a shoulder, a lopsided coma and two of wings.
_SHARES = np.array([0.48, 0.29, 0.16, 0.055, 0.015])
_WIDTHS = np.array([0.36, 0.72, 1.05, 1.7, 3.2])  # σ in pixels
_OFFSETS = np.array([0.0, 0.35, 0.9, 0.3, 0.0])  # pixels, along the coma

_EDGE_LOSS = 0.10  # sensitivity lost from a pixel's middle to its edge, on each axis
_FLAT_ERROR = 0.008  # rms error of the flat field

_REACH = 16  # pixels from a source within which its light is tabulated
_SAMPLES = 256  # table entries per pixel; linear interpolation is then good to 1e-5 of the flux


@dataclass(frozen=True)
class Optics:
    """How one stamp responds to a point source.

    Each Gaussian, and the sensitivity within a pixel, is a product of a function of column and one of row. So
    an image is a short sum of outer products, and needs only one-dimensional tables.
    """

    # (2 axes, distances, 2, Gaussians): the response of a pixel, and its derivative in log width.
    tables: Cube
    flat: NDArray[np.float32]  # (rows, columns)

    def image(self, position: Array, defocus: Array) -> Cube:
        """Images of unit sources at `position` (n, 2: column, row), wider by the fraction `defocus` (n,)."""
        rows, columns = self.flat.shape
        across = self._profile(0, columns, position[:, 0], defocus)
        down = self._profile(1, rows, position[:, 1], defocus) * _SHARES.astype(np.float32)
        images: Cube = down @ across.transpose(0, 2, 1)
        images *= self.flat
        return images

    def _profile(self, axis: int, size: int, position: Array, defocus: Array) -> Cube:
        """(n, size, Gaussians)."""
        table = self.tables[axis]
        entry = (_REACH - position) * _SAMPLES
        whole = np.floor(entry)
        index = whole.astype(np.intp)[:, None] + _SAMPLES * np.arange(size)
        below, above = (np.take(table[:, 0], index + step, axis=0, mode="clip") for step in (0, 1))
        widening = np.take(table[:, 1], index, axis=0, mode="clip")
        fraction = (entry - whole).astype(np.float32)[:, None, None]
        profile: Cube = below + fraction * (above - below) + defocus.astype(np.float32)[:, None, None] * widening
        return profile


def make_optics(field: Field, star: Star, shape: tuple[int, int]) -> Optics:
    """Draw the point spread function and the flat field at this star."""
    rng = field.generator(Stream.OPTICS, star.id)
    widths = _WIDTHS * rng.uniform(0.92, 1.08, (2, _WIDTHS.size))
    angle = rng.uniform(0, 2 * np.pi)
    offsets = np.outer([np.cos(angle), np.sin(angle)], _OFFSETS - _SHARES @ _OFFSETS)  # centroid at zero

    within = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
    sensitivity = 1 - _EDGE_LOSS * (2 * within) ** 2
    sensitivity /= sensitivity.sum()
    # Convolving these samples with one pixel's gives distances from -_REACH to _REACH.
    count = (2 * _REACH + 1) * _SAMPLES
    distance = (np.arange(count) + 0.5) / _SAMPLES - _REACH - 0.5
    tables = np.empty((2, count - _SAMPLES + 1, 2, _WIDTHS.size), np.float32)
    for axis, part in np.ndindex(widths.shape):
        # The cap keeps the far tail clear of subnormal numbers, whose arithmetic is slow.
        square = np.minimum(((distance - offsets[axis, part]) / widths[axis, part]) ** 2, 70.0)
        light = np.exp(-square / 2) / (widths[axis, part] * np.sqrt(2 * np.pi))
        tables[axis, :, 0, part] = np.convolve(light, sensitivity, "valid")
        tables[axis, :, 1, part] = np.convolve(light * (square - 1), sensitivity, "valid")
    tables[:, [0, -1]] = 0  # what every pixel beyond the reach reads
    return Optics(tables, (1 + _FLAT_ERROR * rng.standard_normal(shape)).astype(np.float32))


def source_flux(field: Field, magnitude: float) -> float:
    """e⁻/s."""
    return float(field.instrument.flux_at_12 * 10 ** (-0.4 * (magnitude - 12)))


def default_shape(field: Field, magnitude: float) -> tuple[int, int]:
    """Rows and columns that hold a star through the roll, with some sky around it."""
    flux = source_flux(field, magnitude)
    side = int(np.clip(round(11 + 2.2 * np.log10(flux / 2.25e5)), 7, 25))
    # One column takes up to 0.6 of the light, and a pulsating star can reach 1.6 times its mean.
    trail = int(flux / field.saturation)
    return min(max(side, trail + 8), 1024), side


def bleed(images: Cube, limit: float) -> None:
    """Spill charge above `limit` along its column, half each way, in place. It can leave the stamp."""
    columns = np.flatnonzero(images.max(axis=(0, 1)) > limit)
    if columns.size == 0:
        return
    charge = np.ascontiguousarray(images[:, :, columns].transpose(1, 0, 2), dtype=np.float64)
    half = np.maximum(charge - limit, 0) / 2
    np.minimum(charge, limit, out=charge)
    for order in (range(len(charge)), reversed(range(len(charge)))):
        moving = np.zeros(charge.shape[1:])
        for row in order:
            moving += half[row]
            taken = np.minimum(moving, limit - charge[row])
            charge[row] += taken
            moving -= taken
    images[:, :, columns] = charge.transpose(1, 0, 2)


def read_variance(field: Field) -> float:
    """(e⁻/s)² in one pixel and cadence."""
    return field.frames * field.instrument.kept_frames * (field.instrument.read_noise / field.exposure) ** 2


def expose(field: Field, images: Cube, photons: np.random.Generator, readout: np.random.Generator) -> Cube:
    """Turn expected rates into measured ones, in place, and return their errors.

    Photon noise comes before bleeding, so a full pixel shows read noise only. The errors follow the measured
    charge, as the pipeline's do: right for the sum of a column, too large for a full pixel alone.
    """
    images += np.sqrt(np.maximum(images, 0) / field.exposure) * photons.standard_normal(images.shape, np.float32)
    bleed(images, field.saturation)
    errors: Cube = np.sqrt(np.maximum(images, 0) / field.exposure + read_variance(field))
    images += read_variance(field) ** 0.5 * readout.standard_normal(images.shape, np.float32)
    return errors


def add_cosmic_rays(field: Field, star: Star, flux: Cube) -> NDArray[np.int32]:
    """Add the hits that cleaning left in `flux`; return QUALITY flags for the three in four it noticed."""
    rng = field.generator(Stream.COSMIC_RAYS, star.id)
    n, rows, columns = flux.shape
    days = n * field.step
    quality = np.zeros(n, np.int32)
    quality[rng.integers(n, size=rng.poisson(0.7 * days))] = field.instrument.collateral_flag

    hits = rng.poisson(0.008 * days * rows * columns)
    when, row, column = (rng.integers(size, size=hits) for size in flux.shape)
    rate = rng.lognormal(np.log(8e4), 0.9, hits) / field.exposure
    np.add.at(flux, (when, row, column), 0.75 * rate)
    next_row = np.clip(row + rng.integers(-1, 2, hits), 0, rows - 1)
    next_column = np.clip(column + rng.integers(-1, 2, hits), 0, columns - 1)
    np.add.at(flux, (when, next_row, next_column), 0.25 * rate)
    quality[when[rng.random(hits) < 0.75]] |= field.instrument.cosmic_ray_flag
    return quality


def optimal_aperture(field: Field, target: Cube) -> NDArray[np.bool_]:
    """The brightest pixels of sample images of the target, as many as give the best signal to noise ratio."""
    images = target.copy()
    bleed(images, field.saturation)
    mean = images.mean(axis=0, dtype=np.float64)
    ranked = np.sort(mean, axis=None)[::-1]
    variance = (ranked + field.sky) / field.exposure + read_variance(field)
    aperture: NDArray[np.bool_] = mean >= ranked[np.argmax(np.cumsum(ranked) / np.sqrt(np.cumsum(variance)))]
    return aperture
