"""The period of a star's rotation: the highest peak of its periodogram, if that stands above the red noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.statistics import robust_scatter, running_median
from .._base.types import Floats
from .._base.warnings import CodedWarning, collecting_warnings, warn
from .._model.periodicity import Spectrum
from .._result.record import Record
from .._result.seasons import Season, in_order
from .._result.variability import known_transits, variability
from . import position
from .difference_image import centroids
from .locating import wave_of

_SHORTEST = 0.1  # days; no star on the main sequence turns faster
_FEWEST_CYCLES = 2.0
_FALSE_ALARM = 1e-3
_EVENT = 4.0  # sigma from the star's variability, beyond which a row is in a flare or a dip
_BESIDE = 3  # independent frequencies on each side, whose power gives the period its error
_AROUND = 10  # the same, for the median that a peak is compared with
_TRIALS = 2.0  # for each independent frequency, since a peak may lie between two


@dataclass(frozen=True)
class Rotation:
    """The strongest periodic change of a star's light. Pulsations and close binaries give one too.

    Attributes
    ----------
    period, period_err
        Days; None if there is no period. Spots on opposite sides of a star give half its true period.
    amplitude
        Of the best sine, as half of peak to peak and a fraction of the flux. Also given if there is no period.
    false_alarm
        The chance that the star's red and white noise give so high a peak. There is a period if it is under 0.001.
    warnings
        Such as that the signal is another star's: each a `str` with a `code`.
    """

    period: float | None
    period_err: float | None
    amplitude: float
    false_alarm: float
    warnings: list[CodedWarning] = field(default_factory=list, repr=False)


class _Series(NamedTuple):
    season: Season
    time: Floats  # from the middle
    change: Floats  # of the flux over its median, without a slope, flares or transits
    spectrum: Spectrum

    @classmethod
    def of(cls, season: Season) -> "_Series":
        record, rows = season.record, season.rows
        time, trend = record.photometry.time[rows], variability(record)[rows]
        rest = record.flux[rows] - trend
        ordinary = (np.abs(rest) < robust_scatter(rest, _EVENT)) & ~known_transits(record)[rows]
        change, time = (trend + rest * ordinary) / np.median(trend), time - time.mean()
        change -= np.polyval(np.polyfit(time, change, 1), time)
        return cls(season, time, change, Spectrum(time, record.photometry.step))

    def power(self, frequencies: Floats, change: Floats | None = None) -> Floats:
        """The squared amplitude of a sine."""
        amplitudes = self.spectrum.uncentred(self.change if change is None else change)
        return np.interp(frequencies, self.spectrum.frequencies, amplitudes**2)


class _Peak(NamedTuple):
    frequency: float
    error: float
    amplitude: float
    height: float  # in noise, it follows an exponential distribution of mean 1


def find_rotation(records: Sequence[Record], threads: int) -> Rotation:
    """Spots change between seasons, so their powers are added and their phases are not."""
    with collecting_warnings():  # which are about depths
        series = [_Series.of(season) for season in in_order(records)[0]]
    longest = max(each.spectrum.span for each in series)
    highest = min(1 / _SHORTEST, 0.45 / max(each.season.record.photometry.step for each in series))
    grid = np.arange(_FEWEST_CYCLES / longest, highest, 0.1 / longest)
    total = sum(len(s.time) * s.season.record.photometry.step * s.power(grid) for s in series) + np.zeros(len(grid))
    summits = 1 + np.flatnonzero((total[1:-1] > total[:-2]) & (total[1:-1] >= total[2:]))
    if not len(summits):
        return Rotation(None, None, 0.0, 1.0)
    # A slow trend may outweigh a clear, fast wave. So the peak that stands highest over those around it is tried too.
    contrast = total[summits] / running_median(total, _AROUND, 10, "reflect")[summits]
    trials = []
    for summit in dict.fromkeys(summits[[total[summits].argmax(), contrast.argmax()]].tolist()):
        able = [each for each in series if grid[summit] * each.spectrum.span >= _FEWEST_CYCLES]
        peaks = [_measure(each, float(grid[summit]), highest) for each in able]
        frequencies, errors, amplitudes, heights = np.array(peaks).T
        chance = min(_TRIALS * highest * longest * _gamma_tail(len(peaks), float(heights.sum())), 1.0)
        trials.append((chance, amplitude := float(np.sqrt(np.mean(amplitudes**2)))))
        if chance < _FALSE_ALARM:
            break
    else:
        return Rotation(None, None, *min(trials)[::-1])
    weights = errors**-2
    frequency = float(weights @ frequencies / weights.sum())
    scatter = weights @ (frequencies - frequency) ** 2 / max(len(peaks) - 1, 1)
    error = math.sqrt(max(scatter, 1) / weights.sum())
    with collecting_warnings() as warnings:
        _check_source(able[int(heights.argmax())].season, 1 / frequency, threads)
    return Rotation(1 / frequency, error / frequency**2, amplitude, chance, warnings)


def _gamma_tail(count: int, total: float) -> float:
    """The chance that so many exponential variables of mean 1 add up to more."""
    return sum(math.exp(k * math.log(max(total, 1e-300)) - total - math.lgamma(k + 1)) for k in range(count))


def _measure(series: _Series, near: float, highest: float) -> _Peak:
    time, span = series.time, series.spectrum.span
    around = series.spectrum.frequencies[np.abs(series.spectrum.frequencies - near) < 0.5 / span]
    frequency = float(around[series.power(around).argmax()]) if len(around) else near
    for _ in range(3):  # Gauss-Newton steps, with the first harmonic, which would pull the peak of a few cycles
        angles = 2 * np.pi * frequency * np.outer(time, [1, 2])
        columns = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(time)), time])
        weights = np.linalg.lstsq(columns, series.change, rcond=None)[0]
        rest = series.change - columns @ weights
        slope = 2 * np.pi * time * (columns[:, :2] @ (weights[2:4] * [1, 2]) - columns[:, 2:4] @ (weights[:2] * [1, 2]))
        step = np.linalg.lstsq(np.column_stack([slope, columns]), rest, rcond=None)[0][0]
        frequency = float(np.clip(frequency + step, near - 0.5 / span, near + 0.5 / span))
    amplitude = math.hypot(weights[0], weights[2])

    steps = np.arange(math.ceil(1 - frequency * span), (highest - frequency) * span)
    others = frequency + steps / span
    fitted = (steps == 0) | (np.abs(others - 2 * frequency) < 0.5 / span)
    # Through the gaps, the fit has also taken this share of the noise at other frequencies.
    taken = sum(series.power(others, column) for column in np.linalg.qr(columns)[0].T) * len(time) / 4
    power = (series.power(others, rest) + 1e-30) / np.maximum(1 - taken, 0.1)
    noise = float(power[~fitted & (np.abs(steps) <= _BESIDE)].mean())
    # Montgomery and O'Donoghue's error of a sine's frequency, with the noise that lies about that frequency.
    error = math.sqrt(1.5 * noise) / (math.pi * span * max(amplitude, 1e-30))
    # At the frequency that all seasons share: each one's own best would be too high, and their sum far too high.
    peak, filled = float(series.power(np.array([near]))[0]), len(time) * series.season.record.photometry.step / span
    return _Peak(frequency, error, amplitude, _height(others[~fitted], power[~fitted], near, peak, min(filled, 1)))


def _height(frequencies: Floats, power: Floats, frequency: float, peak: float, filled: float) -> float:
    """Of a `peak` over the continuum of the `power` at other frequencies, allowing for how little of that is known.

    The continuum is white noise and a Harvey profile. Whittle's likelihood of each is the weight of its chance.
    `filled` is the share of the span that has data, and so the share of the frequencies that are independent.
    """
    bins = np.unique(np.rint(12 * np.log(frequencies / frequencies[0])), return_inverse=True)[1]
    counts, sums = np.bincount(bins), np.bincount(bins, power)
    middles = np.r_[np.bincount(bins, frequencies) / counts, frequency]
    white = np.median(power[len(power) // 2 :]) / math.log(2) * np.geomspace(0.25, 1.25, 8)[:, None, None, None, None]
    knees = np.geomspace(frequencies[0] / 2, frequencies[-1] / 2, 10)[:, None, None]
    profiles = 1 / (1 + (middles / knees) ** np.array([2, 4])[:, None])
    levels = np.geomspace(white.min() / 4, 30 * max(peak, power.max()), 40)[:, None, None, None]
    continua = (white + levels * profiles).reshape(-1, len(middles))
    fits = -filled * (np.log(continua[:, :-1]) @ counts + (1 / continua[:, :-1]) @ sums)
    return float(np.logaddexp.reduce(fits) - np.logaddexp.reduce(fits - peak / continua[:, -1]))


def _check_source(season: Season, period: float, threads: int) -> None:
    record = season.record
    if record.lean or record.photometry.places is None:
        return
    try:
        wave = wave_of(record, period)
    except InputError:  # the season is just short of two cycles
        return
    (place,) = centroids(season._replace(crowding=1.0), record.photometry.time, [wave], threads)
    if (check := position.position(place)).passed is False:
        where = check.reason.replace("the light is lost off target", "the light changes off target")
        warn("rotation_off_target", f"the period of {period:.4g} days may be another star's: {where}")
