"""Observe one star of a field."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from astropy.io import fits

from .._io.fits_writer import send_hdus, write_hdus
from . import detector, pointing, writer
from .observation import Observation
from .scene import Array, Cube, Field, Signal, Star, Stream

_BLOCK = 100_000  # pixel values made at a time, so that temporary arrays stay in cache


class Simulation(Observation):
    """An observation that can write itself as a target pixel file."""

    def to_hdulist(self) -> fits.HDUList:
        """The target pixel file, in memory."""
        stream = io.BytesIO()
        send_hdus(writer.hdus(self), stream)
        stream.seek(0)
        return fits.open(stream, memmap=False, lazy_load_hdus=False)

    def write(self, folder: str | os.PathLike[str], compress: bool = False) -> Path:
        """Write the target pixel file under its archive name, making `folder` if need be."""
        path = Path(folder) / (writer.file_name(self) + (".gz" if compress else ""))
        write_hdus(writer.hdus(self), path)
        return path


def simulate(field: Field, star: Star) -> Simulation:
    """Observe `star`. All random draws depend on `field` and `star.id` alone, and not on any signal."""
    shape = star.shape or detector.default_shape(field, star.magnitude)
    flight = pointing.timeline(field)
    place = pointing.place(field, star, shape, flight)
    optics = detector.make_optics(field, star, shape)
    time = flight.clock + place.time_correction
    position = place.center + place.motion
    defocus = 0.02 * (flight.progress - 0.5)  # the telescope's temperature follows the Sun's angle
    sky = field.sky * np.exp(0.4 * (flight.progress - flight.progress.mean()))  # zodiacal light does too

    truth = _exposure_mean(field, star.signal, time)
    trend = 1 + field.trend * place.trend_coefficient * flight.trend
    brightness = detector.source_flux(field, star.magnitude)
    sources = [(np.zeros(2), brightness * trend * truth)]  # offset in pixels, e⁻/s
    for other in star.companions:
        factor = 10 ** (-0.4 * other.delta_mag) * _exposure_mean(field, other.signal, time)
        sources.append((np.array([other.dx, other.dy]), brightness * trend * factor))

    def render(rows: slice, offset: Array) -> Cube:
        """Images of a unit source, smeared along the roll in the rows where thrusters fire."""
        images = optics.image(position[rows] + offset, defocus[rows])
        chosen = (flight.smeared >= rows.start) & (flight.smeared < rows.stop)
        smeared, smear = flight.smeared[chosen], flight.smear[chosen]
        path = position[smeared, None] + offset + smear[..., None] * place.lever
        steps = optics.image(path.reshape(-1, 2), np.repeat(defocus[smeared], smear.shape[1]))
        images[smeared - rows.start] = steps.reshape(*smear.shape, *shape).mean(axis=1)
        return images

    flux = np.zeros((field.cadences, *shape), np.float32)
    flux_err = np.empty_like(flux)
    photons, readout = (field.generator(stream, star.id) for stream in (Stream.PHOTONS, Stream.READOUT))
    block = max(_BLOCK // flux[0].size, 1)
    for first in range(0, field.cadences, block):
        rows = slice(first, first + block)
        images = flux[rows]
        for offset, rate in sources:
            images += render(rows, offset) * rate[rows, None, None].astype(np.float32)
        background = sky[rows, None, None].astype(np.float32)
        images += background
        flux_err[rows] = detector.expose(field, images, photons, readout)
        if field.subtract_sky:
            images -= background

    hits = detector.add_cosmic_rays(field, star, flux)
    flux[flight.no_flux] = flux_err[flight.no_flux] = np.nan
    sample = slice(None, None, max(field.cadences // 100, 1))
    target = optics.image(position[sample], defocus[sample]) * np.float32(brightness)
    return Simulation(
        field=field,
        star=star,
        place=place,
        time=np.where(flight.no_time, np.nan, time),
        cadence=flight.cadence,
        quality=np.where(flight.no_flux, flight.quality, flight.quality | hits),
        flux=flux,
        flux_err=flux_err,
        sky=sky,
        truth=truth,
        trend=trend,
        pipeline_aperture=detector.optimal_aperture(field, target),
        span=(float(time[0] - field.step / 2), float(time[-1] + field.step / 2)),
    )


def write_field(
    folder: str | os.PathLike[str], field: Field, stars: Iterable[Star], compress: bool = False
) -> list[Path]:
    """Simulate and write each star in turn."""
    return [simulate(field, star).write(folder, compress) for star in stars]


def _exposure_mean(field: Field, signal: Signal | None, time: Array) -> Array:
    """`signal` averaged over each cadence, from samples about two minutes apart."""
    if signal is None:
        return np.ones(time.size)
    count = -(-15 // field.per_long_cadence)
    moments = (time[:, None] + field.step * ((np.arange(count) + 0.5) / count - 0.5)).ravel()
    values = np.broadcast_to(np.asarray(signal(moments), dtype=np.float64), moments.shape)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("A signal must return flux factors that are finite and not negative.")
    mean: Array = values.reshape(-1, count).mean(axis=1)
    return mean
