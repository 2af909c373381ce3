"""The periodic terms of a variable star, which jPLD fits together with the spacecraft's motion.

The star is described as (1 + a(t)) S(phase(t)): a wave S of up to 40 harmonics, whose amplitude and
phase drift along cubic splines. That is fitted here to a light curve that is already de-trended. The core
gets the terms of this model and of its derivatives, so it can correct the fit, and it decides by marginal
likelihood how freely each kind of term may vary.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solve

from .._base.missions import Mission
from .._base.timeline import cadence_length
from .._base.types import Bools, Floats, Ints
from .periodicity import Spectrum, near_thruster_cycle

_MOST_HARMONICS = 40
_MOST_TONES = 60  # further sines: a second mode, and its sums and differences with the first
_MOST_KNOTS = 40
_MOST_ROWS = 8000  # that the fit here uses; the core uses all
_SIGNIFICANT = 4.0  # times the noise of an amplitude


@dataclass(frozen=True)
class StellarTerms:
    period: float  # days
    basis: Floats  # (n, terms), each scaled to about its expected size as a fraction of the flux
    groups: Ints  # (terms) those of one group share a prior


def _splines(time: Floats, spacing: float) -> Floats:
    """(n, knots) Cubic B-splines about `spacing` days apart."""
    intervals = int(np.clip(round((time[-1] - time[0]) / spacing), 1, _MOST_KNOTS))
    scaled = (time - time[0]) / (time[-1] - time[0]) * intervals
    splines: Floats = BSpline.design_matrix(scaled, np.arange(-3.0, intervals + 4), 3).toarray()
    return splines


def _waves(angles: Floats) -> Floats:
    """(n, 2 m) The cosines, then the sines, of angles (n, m)."""
    return np.hstack([np.cos(angles), np.sin(angles)])


def _sizes(coefficients: Floats) -> Floats:
    sizes: Floats = np.hypot(*np.split(coefficients, 2))
    return sizes


def _fit(blocks: list[Floats], y: Floats) -> tuple[list[Floats], Floats]:
    """Least squares: each block's coefficients, and the residual. A slight ridge settles aliased terms."""
    design = np.hstack(blocks)
    normal = design.T @ design
    normal[np.diag_indices_from(normal)] += 1e-6 * normal.diagonal() + 1e-9 * normal.diagonal().mean()
    coefficients = solve(normal, design.T @ y, assume_a="pos")
    return np.split(coefficients, np.cumsum([block.shape[1] for block in blocks])[:-1]), y - design @ coefficients


def _noise_at(spectrum: Spectrum, residual: Floats, frequencies: Floats) -> Floats:
    """The residual's typical amplitude near each frequency, or near its alias."""
    amplitudes, nyquist = spectrum.amplitudes(residual), spectrum.frequencies[-1]
    folded = np.abs((frequencies + nyquist) % (2 * nyquist) - nyquist)
    edges = np.searchsorted(spectrum.frequencies, np.add.outer(folded, [-1.0, 1.0]))
    return np.array([np.median(amplitudes[max(first - 1, 0) : last + 1]) for first, last in edges])


def _fundamental(time: Floats, y: Floats, frequency: float, spectrum: Spectrum) -> float:
    """The highest peak may be an overtone, as with a contact binary's two nearly equal minima."""
    trend = _splines(time, max(4.0, 6 / frequency))
    for divisor in (2, 3):
        orders = np.arange(1, 6 * divisor + 1)
        frequencies = frequency / divisor * orders
        (waves, _), residual = _fit([_waves(2 * np.pi * np.outer(time, frequencies)), trend], y)
        ratio = (_sizes(waves) / _noise_at(spectrum, residual, frequencies))[orders % divisor > 0]
        if np.sum(ratio > 1.5 * _SIGNIFICANT) >= 2:
            return frequency / divisor
    return frequency


class _DriftingWave:
    """The model at every cadence, fitted to the rows `use`."""

    def __init__(self, time: Floats, y: Floats, use: Ints, frequency: float, mission: Mission) -> None:
        self.mission = mission
        self.time, self.y, self.use = time - time.mean(), y[use], use
        self.spectrum = Spectrum(self.time[use], cadence_length(time))
        self.frequency = _fundamental(self.time[use], self.y, frequency, self.spectrum)
        self.splines = _splines(self.time, max(2.5, 4 / self.frequency))
        self.phase = 2 * np.pi * self.frequency * self.time
        self.envelope = np.ones(len(time))
        self.tones = np.zeros(0)
        self.most = int(np.clip(len(use) // 30, 2, _MOST_HARMONICS))

        self.orders = np.arange(1, min(6, self.most) + 1)
        self._fit_waves()
        self._add_tones(5, apart=True)  # or the drift would try to follow a second mode's beat
        self._follow_drift(3)
        self.orders = np.arange(1, self.most + 1)
        self._follow_drift(2)
        self._add_tones(min(_MOST_TONES, len(use) // 20))
        self._follow_drift(1)
        noise = _noise_at(self.spectrum, self.residual, self.frequency * self.orders)
        needed = np.flatnonzero(_sizes(self.wave) > 0.75 * _SIGNIFICANT * noise).max(initial=0) + 3
        self.orders = self.orders[:needed]
        self._fit_waves()

    def harmonics(self, rows: Ints | slice = slice(None)) -> Floats:
        return np.multiply(self.envelope[rows, None], _waves(np.outer(self.phase[rows], self.orders)))

    def sines(self, rows: Ints | slice = slice(None)) -> Floats:
        return _waves(2 * np.pi * np.outer(self.time[rows], self.tones))

    def shape(self, harmonics: Floats) -> tuple[Floats, Floats]:
        """The wave, and its derivative with respect to phase."""
        cosines, sines = np.split(self.wave, 2)
        return harmonics @ self.wave, harmonics @ np.r_[self.orders * sines, -self.orders * cosines]

    def _fit_waves(self) -> Floats:
        harmonics = self.harmonics(self.use)
        blocks = [harmonics, self.sines(self.use), self.splines[self.use]]
        (self.wave, self.tone_wave, _), self.residual = _fit(blocks, self.y)
        return harmonics

    def _follow_drift(self, steps: int) -> None:
        """Gauss-Newton steps in the amplitude, the phase and the frequencies of the tones."""
        splines = self.splines[self.use]
        for _ in range(steps):
            harmonics = self._fit_waves()
            wave, slope = self.shape(harmonics)
            sines = self.sines(self.use)
            cosine, sine = np.split(sines, 2, axis=1)
            a, b = np.split(self.tone_wave, 2)
            drift = 2 * np.pi * self.time[self.use, None] * (b * cosine - a * sine)
            blocks = [wave[:, None] * splines, slope[:, None] * splines, drift, harmonics, sines, splines]
            (amplitude, phase, detuning, *_), _ = _fit(blocks, self.residual)
            self.envelope *= 1 + np.clip(self.splines @ amplitude, -0.5, 0.5)
            self.phase += np.clip(self.splines @ phase, -1, 1)
            self.tones = self.tones + np.clip(detuning, -0.2 / self.spectrum.span, 0.2 / self.spectrum.span)
        self._fit_waves()

    def _add_tones(self, tries: int, apart: bool = False) -> None:
        """Subtracts the residual's highest peak until none stands out. `apart` passes over sidebands of the wave."""
        residual, time, tones = self.residual, self.time[self.use], self.tones.tolist()
        for _ in range(tries):
            peak = self.spectrum.strongest(residual)
            if peak is None or peak.significance < 1.25 * _SIGNIFICANT:
                break
            order = peak.frequency / self.frequency
            sideband = apart and abs(order - round(order)) * self.frequency < 0.15
            roll = near_thruster_cycle(peak.frequency, self.mission) and peak.amplitude < 0.1 * np.std(self.y)
            if not (sideband or roll):
                tones.append(peak.frequency)
            residual = _fit([_waves(2 * np.pi * peak.frequency * time[:, None])], residual)[1]
        self.tones = np.array(tones)


def stellar_terms(time: Floats, flux: Floats, good: Bools, frequency: float, mission: Mission) -> StellarTerms:
    """For a star whose de-trended `flux` has its highest peak near `frequency`, per day."""
    level = np.median(flux[good])
    y = np.log(np.fmax(flux / level, 0.01)) if np.percentile(flux[good], 1) > 0.05 * level else flux / level - 1
    use = np.flatnonzero(good)
    if len(use) > _MOST_ROWS:  # at random, since every n-th row would turn fast modes into slow aliases
        use = np.sort(np.random.default_rng(0).choice(use, _MOST_ROWS, replace=False))
    star = _DriftingWave(time, y, use, frequency, mission)

    harmonics, sines = star.harmonics(), star.sines()
    wave, slope = star.shape(harmonics)
    floor = float(np.std(star.residual) / np.sqrt(len(star.use)))
    # A harmonic that happens to vanish may not after the core's correction, so it takes a neighbour's size.
    sizes = np.maximum.accumulate(_sizes(star.wave)[::-1])[::-1] + floor
    harmonics *= np.tile(sizes, 2)
    sines *= np.tile(_sizes(star.tone_wave) + floor, 2)
    blocks = [harmonics, sines, 0.01 * sines * (star.time / star.spectrum.span)[:, None]]
    blocks += [0.01 * term[:, None] * star.splines for term in (wave, slope)]
    if len(time) <= 2 * _MOST_ROWS:  # the wave's shape drifts too; in short cadence that takes too much memory
        slow = _splines(time, max(5.0, 8 / star.frequency))
        for band in (slice(0, 4), slice(4, 14)):
            columns = np.hstack([half[:, band] for half in np.split(harmonics, 2, axis=1)])
            blocks.append(0.01 * (columns[:, :, None] * slow[:, None, :]).reshape(len(time), -1))
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return StellarTerms(1 / star.frequency, np.hstack(blocks), groups.astype(np.uint8))
