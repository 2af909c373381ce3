"""Would a damped oscillator in jPLD's GP keep more of a red giant's oscillations? A trial in dense NumPy.

    python bench/oscillator.py [SEED]

One segment of a simulated K2 star of Kp 12 with ten neighbours is fitted with jPLD's priors under three GPs, each at
its maximum marginal likelihood, and by the product. All are fitted or scored at the rows that the product's two fits
call good and do not clip. The columns are

    gain    the log likelihood over that of jPLD's own GP
    kept    the slope of the log flux against the planted modes, fitted along with the granulation and a cubic
    sine    the linear response at nu_max; for the product, `amplitude_kept`
    error   the rms of the log flux less the truth's, in ppm, about its mean
    fast    the same about a cubic in time
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.optimize import minimize

import everest_native as everest
from everest_native._sim import Field, Star, simulate, write_field

Array = NDArray[np.float64]
Signal = Callable[[Array], Array]

CADENCES, MAGNITUDE, NEIGHBORS = 1050, 12.0, 10
NU_MAX = (30.0, 47.0, 120.0, None)  # µHz; the last is a quiet star
PER_DAY = 0.0864  # cycles, at 1 µHz
GROUPS = 6  # of PLD vectors: the target's and the neighbours' at each of three orders

# A row for each parameter: its bounds, and about the root of the likelihood's curvature in its logarithm.
PRIORS = [(1e-10, 1e3, 1.5)] * GROUPS + [(0.3, 100, 30)]  # each lambda, then the scale of the errors
MATERN = [(1e-7, 1, 10), (0.1, 100, 10)]  # amplitude and timescale in days, with jPLD's bounds
SHORT_MATERN = [(1e-7, 1, 10), (0.005, 100, 10)]
OSCILLATOR = [(1e-7, 1, 10), (3, 283, 15), (0.51, 100, 4)]  # amplitude, frequency in µHz, quality factor


def red_giant(nu_max: float, seed: int) -> tuple[Signal, Signal]:
    """The modes and the granulation, in log flux: Gaussian processes with the spectra of the usual scaling laws."""
    step, count = 4 / 1440, 2**17
    nu = np.fft.rfftfreq(count, step) / PER_DAY
    spacing, width = 0.263 * nu_max**0.772, 0.66 * nu_max**0.88
    modes = np.zeros_like(nu)
    for order in range(1, int(2 * nu_max / spacing)):
        for offset, visibility in ((0.0, 1.0), (0.5, 1.5), (-0.12, 0.6)):  # degrees 0, 1 and 2
            center = (order + offset) * spacing
            envelope = 0.5 ** (2 * (center - nu_max) / width) ** 2
            modes += visibility * envelope / (1 + ((nu - center) / 0.075) ** 2)
    granulation = sum(1 / knee / (1 + (nu / knee) ** 4) for knee in (0.317 * nu_max**0.97, 0.948 * nu_max**0.992))
    rng = np.random.default_rng([seed, round(nu_max)])

    def draw(power: Array, ppm: float) -> Signal:
        values = np.fft.irfft(np.sqrt(power) * (rng.normal(size=len(nu)) + 1j * rng.normal(size=len(nu))))
        values *= 1e-6 * ppm / values.std()
        return lambda time: np.asarray(np.interp(time, step * np.arange(count), values, period=step * count))

    modes_ppm = np.sqrt(2.03e7 * nu_max**-2.38 * 1.064 * width)  # the envelope's height times its area
    return draw(modes, modes_ppm), draw(np.asarray(granulation), np.sqrt(2) * 3382 * nu_max**-0.609)


def grams(own: Array, neighbors: Array) -> Array:
    """X Xᵀ of each group. Newton's identities sum the target's monomials."""
    p1, p2, p3 = (own**n @ (own**n).T for n in (1, 2, 3))
    q1, q2, q3 = (neighbors**n @ (neighbors**n).T for n in (1, 2, 3))
    return np.array([p1, q1, (p1 * p1 + p2) / 2, q2, (p1 * p1 * p1 + 3 * p1 * p2 + 2 * p3) / 6, q3])


def kernel(lag: Array, logs: Array) -> Array:
    """Matérn-3/2, and a damped oscillator if its parameters follow."""
    amplitude, timescale, *oscillator = np.exp(logs)
    x = np.sqrt(3) * lag / timescale
    values: Array = amplitude**2 * (1 + x) * np.exp(-x)
    if oscillator:
        size, frequency, quality = oscillator
        phase, damping = 2 * np.pi * frequency * PER_DAY * lag, 0.5 / quality
        eta = np.sqrt(1 - damping**2)
        values += size**2 * np.exp(-damping * phase) * (np.cos(eta * phase) + damping / eta * np.sin(eta * phase))
    return values


@dataclass
class Segment:
    """The log flux and its covariance. Parameters are logarithms, in the order of PRIORS, MATERN and OSCILLATOR."""

    data: Array
    variance: Array
    grams: Array
    lags: Array  # days, for each whole number of cadences
    apart: NDArray[np.intp]  # (n, n) cadences

    def factor(self, logs: Array) -> tuple[Array, bool]:
        covariance = np.tensordot(np.exp(logs[:GROUPS]), self.grams, 1)
        covariance += kernel(self.lags, logs[GROUPS + 1 :])[self.apart]
        covariance[np.diag_indices(len(self.data))] += np.exp(2 * logs[GROUPS]) * self.variance
        return cho_factor(covariance.T, lower=True, overwrite_a=True, check_finite=False)[0], True

    def cost(self, logs: Array) -> tuple[float, Array]:
        """Minus the log marginal likelihood, but for a constant, and its gradient."""
        factor = self.factor(logs)
        alpha = cho_solve(factor, self.data, check_finite=False)
        value = self.data @ alpha / 2 + np.log(np.diag(factor[0])).sum()
        half = np.triu(lapack.dpotri(factor[0], lower=True)[0].T)  # against a symmetric matrix, a triangle will do
        half[np.diag_indices(len(alpha))] /= 2
        weight = half - np.outer(alpha, alpha / 2)
        by_lag, gp = np.bincount(self.apart.ravel(), weight.ravel()), logs[GROUPS + 1 :]
        slopes = [(kernel(self.lags, gp + h) - kernel(self.lags, gp - h)) / 2e-5 for h in 1e-5 * np.eye(len(gp))]
        priors = np.exp(logs[:GROUPS]) * np.tensordot(self.grams, weight, 2)
        noise = 2 * np.exp(2 * logs[GROUPS]) * np.diag(weight) @ self.variance
        return float(value), np.r_[priors, noise, np.array(slopes) @ by_lag]

    def maximize(self, table: list[tuple[float, float, float]], *starts: Array) -> tuple[float, Array]:
        """The highest log likelihood that the starts lead to, and its parameters."""
        low, high, scale = np.array(table).T
        bounds = np.log([low, high]) * scale

        def scaled(x: Array) -> tuple[float, Array]:
            value, gradient = self.cost(x / scale)
            return value, gradient / scale

        options = {"gtol": 0.05, "ftol": 0.0, "maxfun": 100, "maxcor": 30}
        climb = partial(minimize, scaled, jac=True, method="L-BFGS-B", bounds=bounds.T, options=options)
        best = min((climb(np.clip(start * scale, *bounds)) for start in starts), key=lambda result: result.fun)
        if not best.success:
            print(f"the next fits include one that did not converge: {best.message}")
        return -best.fun, best.x / scale

    def detrended(self, logs: Array, values: Array) -> Array:
        model = np.tensordot(np.exp(logs[:GROUPS]), self.grams, 1) @ cho_solve(self.factor(logs), values)
        return np.asarray(values - model)


def dense_fits(star: everest.Everest, rows: NDArray[np.bool_], nu: float) -> dict[str, tuple[float, Array, float, str]]:
    """For each GP: the gain, the de-trended log flux, the response at `nu`, and the parameters in words."""
    record, raw, time, cadence = star._record, star.fraw[rows], star.time[rows], star.cadn[rows]
    assert record.joint is not None
    level, apart = np.median(raw), np.abs(cadence[:, None] - cadence).astype(np.intp)
    segment = Segment(
        np.log(raw / level),
        (star.fraw_err[rows] / raw) ** 2,
        grams(record.photometry.pixels[rows] / raw[:, None], np.asarray(record.neighbor_vectors[rows], np.float64)),
        np.arange(apart.max() + 1) * np.ptp(time) / apart.max(),
        apart,
    )
    # The start is the product's own solution, with no prior so small that its gradient vanishes.
    priors = np.maximum(np.column_stack([star.lam[0], record.joint.neighbor_lam[0]]).ravel() / level**2, 1e-5)
    _, amplitude, timescale = star.kernel_params
    usual = segment.maximize(PRIORS + MATERN, np.log([*priors, record.joint.noise_scale, amplitude / level, timescale]))
    common, size = np.r_[np.log(priors), 0.0], np.exp(usual[1][-2])
    short = segment.maximize(PRIORS + SHORT_MATERN, np.r_[common, np.log([size, 0.05])])
    short = max(short, usual, key=lambda fit: fit[0])  # the wider bounds hold that maximum too
    starts = (np.r_[common, np.log([size / 2, 0.3, size / 2, guess, 1.5])] for guess in (35, 110))  # blind to nu_max
    both = segment.maximize(PRIORS + MATERN + OSCILLATOR, *starts)
    wave = np.exp(2j * np.pi * nu * PER_DAY * time)
    fits = {}
    for name, (likelihood, logs) in {
        "Matérn": usual,
        "Matérn from 0.005 d": short,
        "Matérn + oscillator": both,
    }.items():
        response = sum(part @ segment.detrended(logs, part) for part in (wave.real, wave.imag)) / len(time)
        scale, amplitude, timescale, *rest = np.exp(logs[GROUPS:])
        words = f"errors x {scale:.2f}; {1e6 * amplitude:.0f} ppm, {timescale:.3f} d"
        if rest:
            words += f"; {1e6 * rest[0]:.0f} ppm, {rest[1]:.1f} µHz, Q {rest[2]:.1f}"
        fits[name] = likelihood - usual[0], segment.detrended(logs, segment.data), response, words
    return fits


def trial(field: Field, nu_max: float | None, neighbors: list[Path], folder: str) -> None:
    parts = red_giant(nu_max, field.seed) if nu_max else ()
    signal = (lambda time: np.exp(sum(part(time) for part in parts))) if parts else None
    simulated = simulate(field, Star(201000100, MAGNITUDE, signal))
    fit = partial(
        everest.detrend, simulated.write(folder), neighbors=neighbors, model="jPLD", breakpoints=(), threads=1
    )
    stars = {"jPLD, no safeguards": fit(safeguards=False), "jPLD": fit(safeguards=True)}
    rows = np.isfinite(simulated.time)
    for star in stars.values():
        rows &= star.good
        rows[np.r_[star.outmask, star.transitmask]] = False
    nu, time, truth = nu_max or 47.0, simulated.time[rows], np.log(simulated.truth[rows])
    fits = dense_fits(stars["jPLD, no safeguards"], rows, nu)
    for name, star in stars.items():
        words = f"{star.kernel_params[2]:.3f} d; period {star.period}; {len(star.warnings)} warnings"
        fits[name] = np.nan, np.log(star.flux[rows]), float(star.amplitude_kept(1 / (nu * PER_DAY))), words

    cubic = np.vander((time - time.mean()) / np.ptp(time), 4)
    exposure = time[:, None] + field.step * np.linspace(-7, 7, 15) / 15
    planted = [part(exposure).mean(axis=1) for part in parts]
    sizes = " and ".join(f"{1e6 * part.std():.0f}" for part in planted)
    title = f"nu_max {nu:g} µHz, modes and granulation of {sizes} ppm" if parts else f"quiet, sine at {nu:g} µHz"
    print(f"\n{title}, {rows.sum()} rows, noise {1e6 * np.median((star.fraw_err / star.fraw)[rows]):.0f} ppm")
    print(f"{'':22}{'gain':>8}{'kept':>7}{'sine':>7}{'error':>7}{'fast':>7}")
    for name, (gain, flux, response, words) in fits.items():
        kept = np.linalg.lstsq(np.column_stack([*planted, cubic]), flux, rcond=None)[0][0] if parts else np.nan
        error = 1e6 * (flux - truth)
        fast = error - cubic @ np.linalg.lstsq(cubic, error, rcond=None)[0]
        figures = f"{gain:8.1f}{kept:7.3f}{response:7.3f}{error.std():7.0f}{fast.std():7.0f}".replace("nan", "  -")
        print(f"{name:22}{figures}  {words}", flush=True)


def main() -> None:
    warnings.simplefilter("ignore", everest.EverestWarning)
    field = Field(seed=int(sys.argv[1]) if len(sys.argv) > 1 else 0, cadences=CADENCES)
    with tempfile.TemporaryDirectory() as folder:
        neighbors = write_field(folder, field, [Star(201000001 + i, 11.5 + 0.15 * i) for i in range(NEIGHBORS)])
        for nu_max in NU_MAX:
            trial(field, nu_max, neighbors, folder)


if __name__ == "__main__":
    main()
