"""Finds a strong, short period in a de-trended light curve.

It runs after every fit, so it uses the FFT: the cadences lie on a regular grid, gaps aside.
"""

from dataclasses import dataclass

import numpy as np

from .._base.missions import Mission
from .._base.statistics import white_noise
from .._base.timeline import cadence_length
from .._base.types import Floats

LOWEST_FREQUENCY = 0.25  # per day; the GP follows anything slower
_OVERSAMPLING = 4
_MOST_GRID_POINTS = 1 << 20


@dataclass(frozen=True)
class Tone:
    """A peak of the amplitude spectrum."""

    frequency: float  # per day
    amplitude: float  # half of peak to peak, in the units of the series
    significance: float  # over the typical amplitude at frequencies around it


class Spectrum:
    """Amplitude spectra of series that share their times."""

    def __init__(self, time: Floats, step: float) -> None:
        """`step` is the cadence in days, of which `time` may have any part."""
        self.span = float(time[-1] - time[0])
        if self.span < _MOST_GRID_POINTS * step:  # the mean step keeps late cadences on their grid points
            step = self.span / np.rint(np.diff(time) / step).sum()
        step = max(step, self.span / _MOST_GRID_POINTS)
        self._slots = np.rint((time - time[0]) / step).astype(int)
        self._size = 1 << int(_OVERSAMPLING * (self._slots[-1] + 1)).bit_length()
        self.frequencies = np.fft.rfftfreq(self._size, step)

    def amplitudes(self, series: Floats) -> Floats:
        return self.uncentred(series - series.mean())

    def uncentred(self, series: Floats) -> Floats:
        amplitudes: Floats = 2 * np.abs(np.fft.rfft(np.bincount(self._slots, series), self._size)) / len(series)
        return amplitudes

    def strongest(self, series: Floats) -> Tone | None:
        """The highest peak that the series covers at least five cycles of."""
        amplitudes, frequencies = self.amplitudes(series), self.frequencies
        summits = 1 + np.flatnonzero((amplitudes[1:-1] > amplitudes[:-2]) & (amplitudes[1:-1] >= amplitudes[2:]))
        summits = summits[frequencies[summits] >= max(LOWEST_FREQUENCY, 5 / self.span)]
        if not len(summits):
            return None
        best = summits[np.argmax(amplitudes[summits])]
        left, middle, right = amplitudes[best - 1 : best + 2]
        frequency = frequencies[best] + frequencies[1] * (left - right) / (2 * (left - 2 * middle + right))
        around = np.abs(frequencies - frequency) < max(min(0.7 * frequency, 1.0), 10 / self.span)
        return Tone(float(frequency), float(middle), float(middle / max(np.median(amplitudes[around]), 1e-300)))


def without_trend(time: Floats, series: Floats) -> Floats:
    """Less the line through its four-day means, whose slopes and ends would leak into the spectrum."""
    bins = np.unique((time - time[0]) * LOWEST_FREQUENCY // 1, return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.subtract(series, np.interp(time, np.bincount(bins, time) / counts, np.bincount(bins, series) / counts))


def near_thruster_cycle(frequency: float, mission: Mission) -> bool:
    """The roll repeats at multiples of half the thruster frequency, as firings are often skipped."""
    multiple = 2 * frequency * (mission.thruster_period or 0)
    return round(multiple) > 0 and abs(multiple - round(multiple)) < 0.03


def stellar_period(time: Floats, flux: Floats, raw: Floats, mission: Mission, least_contrast: float) -> Tone | None:
    """The star's strongest period, if its amplitude is over `least_contrast` times the noise of a cadence."""
    if len(time) < 100 or np.median(flux) <= 0:
        return None
    level = np.median(flux)
    series = without_trend(time, flux / level)
    step = cadence_length(time)
    peak = Spectrum(time, step).strongest(series)
    if peak is None or peak.significance < 8:
        return None
    # Second differences see part of the signal too: this much of a sine of that frequency.
    seen = 4 * np.sin(np.pi * peak.frequency * step) ** 2 / np.sqrt(12)
    noise = np.sqrt(max(float(white_noise(series)) ** 2 - (1.5 * seen * peak.amplitude) ** 2, 0))
    if peak.amplitude < least_contrast * noise:
        return None
    # The roll is irregular, and the fit removes more of it than it leaves: only a large, steady wave is the star's.
    if near_thruster_cycle(peak.frequency, mission):
        removed = np.std(without_trend(time, (raw - flux) / level))
        if peak.amplitude < max(removed, np.std(series)):  # the latter: under half of the variance
            return None
    return peak
