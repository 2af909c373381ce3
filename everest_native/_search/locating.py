"""Finds the source of a signal that the user names: transits, or a wave."""

from dataclasses import replace

import numpy as np

from .._base.errors import InputError
from .._base.statistics import robust_scatter
from .._base.warnings import warn
from .._io.header import whole
from .._model.noise import measure_transits
from .._planets.ephemeris import FittedTransit, Planet
from .._result.good import good_rows
from .._result.read import FORMAT_KEY
from .._result.record import Record
from .._result.seasons import Season
from .difference_image import Centroid, Dimming, centroids

_DETECTED, _DETECTED_ANYWHERE = 3.0, 4.5  # sigma: in the light curve, and at any of a hundred places on the stamp
_USUAL_IMPACT = 0.3
_BESIDE = 12  # independent frequencies on each side, whose amplitudes give a wave's its error


def transit_of(record: Record, planet: Planet, single: bool, threads: int) -> Dimming:
    """With the depth that `fit_transit` would give."""
    time = record.photometry.time
    transit = FittedTransit(planet, _USUAL_IMPACT, record.photometry.limb_darkening, depth=1e-3)
    if not transit.shape(time)[good_rows(record)].any():
        raise InputError("no good cadence lies in a transit. Check t0 and its time system")
    others = [other for other in record.transits if not other.planet.resembles(planet, time)]
    fitted = measure_transits(replace(record, transits=[*others, transit]), threads)[-1]
    period = 0.0 if single else planet.period
    return Dimming(planet.t0, period, planet.duration, fitted.depth, fitted.depth_err, _USUAL_IMPACT)


def wave_of(record: Record, period: float) -> Dimming:
    """The sine with that period, or with half of it if that is clearer, as for a contact binary.

    Its phase is the one that all pixels show best, since `flux` may hold little of another star's wave.
    """
    rows, star = good_rows(record), record.photometry
    time = star.time[rows] - (middle := float(star.time[rows].mean()))
    span = float(np.ptp(time))
    if not 2 * star.step < period <= span / 2:
        raise InputError(f"period is {period:g} days, but these data show {2 * star.step:.3g} to {span / 2:.3g}")
    series = np.column_stack([record.flux, star.pixels, *([star.margin.at(star.time)] if star.margin else [])])[rows]
    series = series / np.median(series[:, 0])
    series -= np.vander(time, 2) @ np.polyfit(time, series, 1)

    def sine(period: float) -> tuple[float, Dimming]:
        frequencies = 1 / period + np.r_[0, -_BESIDE:0, 1 : _BESIDE + 1] / span
        turns = np.exp(-2j * np.pi * np.outer(frequencies[frequencies > 0], time))
        found = 2 / len(time) * turns[0] @ series  # (series) complex amplitudes
        noise = 2 / len(time) * turns[1:] @ (series - np.outer(turns[0].conj(), found).real)
        errors = robust_scatter(np.vstack([noise.real, noise.imag])) + 1e-30
        phase = np.sqrt(np.sum((found / errors) ** 2) + 1e-30)
        scores = (found / errors * abs(phase) / phase).real
        phase *= np.sign(scores @ np.abs(scores)) / abs(phase)
        lowest = middle + period * (0.5 - float(np.angle(phase)) / (2 * np.pi))
        amplitude = float((found[0] * phase.conjugate()).real)
        return float(scores @ scores), Dimming(lowest, period, period / 2, amplitude, float(errors[0]), wave=True)

    return max(sine(each) for each in (period, period / 2) if each > 2 * star.step)[1]


def source_of(record: Record, signal: Dimming, threads: int) -> Centroid | None:
    """None, with a warning, if neither the light curve nor the pixels show the signal."""
    star = record.photometry
    if star.places is None or (star.pixels.shape[1] < 2 and star.margin is None):
        raise InputError("this needs an image, but the star has one pixel, or a plain table of pixels")
    if star.margin is None:
        warn_of_no_margin()
    (place,) = centroids(Season(record, good_rows(record), 1.0), star.time, [signal], threads)
    if place and (signal.depth > _DETECTED * signal.depth_err or place.snr > _DETECTED_ANYWHERE):
        return place
    advice = ". For eclipses, give t0 and duration too" * signal.wave
    warn("not_located", f"the signal has no position, since neither the flux nor the pixels show it clearly{advice}")
    return None


def predates_margin(record: Record) -> bool:
    return whole(record.photometry.headers.primary, FORMAT_KEY) in (1, 2) and record.photometry.margin is None


def warn_of_no_margin() -> None:
    warn(
        "aperture_pixels_only",
        "only the aperture's pixels are known, so a signal of a star outside it may pass for the target's. "
        "If there is a larger target pixel file, de-trend that",
    )
