"""De-trend simulated RR Lyrae stars of varied period, shape and modulation, and count the damaged ones.

    python bench/variables.py [COUNT] [MODEL]

A star is damaged if its amplitude is off by over 1 %, or if, with the true signal divided out, its CDPP is
over twice that of the same star without the pulsation.
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

import everest_native as everest
from everest_native._base.native import core
from everest_native._sim import Field, Star, signals, simulate, write_field

FIELD = Field(seed=11)
MAGNITUDES = np.linspace(12, 16.5, 10)


def fit(star: Star, neighbors: tuple[Path, ...], model: str) -> tuple[everest.Everest, np.ndarray]:
    warnings.simplefilter("ignore", everest.EverestWarning)
    simulated = simulate(FIELD, star)
    with tempfile.TemporaryDirectory() as folder:
        return everest.detrend(simulated.write(folder), neighbors=neighbors, model=model, threads=1), simulated.truth


quiet_fit = cache(fit)


def trial(number: int, neighbors: tuple[Path, ...], model: str) -> tuple[str, float, float, float]:
    """A description, the amplitude kept, the CDPP over the quiet star's, and the share not clipped."""
    rng = np.random.default_rng(number)
    period, size = rng.uniform(0.24, 0.85), rng.uniform(0.3, 1.1)
    blazhko = rng.uniform(0.05, 0.3) * (rng.random() < 0.4)
    second = rng.uniform(0.1, 0.5) * (rng.random() < 0.15)
    signal = signals.rr_lyrae(period, size, number, blazhko, rng.uniform(15, 100), second)
    place = number % len(MAGNITUDES)
    quiet, _ = quiet_fit(Star(201000100 + place, MAGNITUDES[place]), neighbors, model)
    star, truth = fit(Star(201000100 + place, MAGNITUDES[place], signal), neighbors, model)
    keep = np.isfinite(star.flux)
    keep[star.badmask] = False
    amplitude = np.polyfit(np.log(truth[keep]), np.log(star.flux[keep] / quiet.flux[keep]), 1)[0]
    residual = core.cdpp(star.flux[keep] / truth[keep]) / core.cdpp(quiet.flux[keep])
    label = f"Kp {MAGNITUDES[place]:.1f}, {period:.3f} d, {size:.1f} mag, Blazhko {blazhko:.2f}, 2nd mode {second:.2f}"
    return label, amplitude, residual, 1 - len(star.outmask) / keep.sum()


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    model = sys.argv[2] if len(sys.argv) > 2 else "jPLD"
    results = []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        neighbors = write_field(folder, FIELD, [Star(201000001 + i, 11.8 + 0.4 * i) for i in range(3)])
        numbers = sorted(range(count), key=lambda number: number % len(MAGNITUDES))  # a worker reuses its quiet star
        run = partial(trial, neighbors=tuple(neighbors), model=model)
        for label, *figures in pool.map(run, numbers, chunksize=-(-count // len(MAGNITUDES))):
            print(label + ": amplitude {:.4f}, residual {:.2f}, not clipped {:.3f}".format(*figures), flush=True)
            results.append(figures)
    amplitude, residual, kept = np.array(results).T
    damaged = np.sum((np.abs(amplitude - 1) > 0.01) | (residual > 2))
    print(f"{model}, simulated: {damaged} of {count} damaged; worst amplitude error {np.abs(amplitude - 1).max():.2%}")
    print(f"residual over the quiet star's: median {np.median(residual):.2f}, worst {residual.max():.2f}")
    print(f"cadences not clipped: at least {kept.min():.1%}")


if __name__ == "__main__":
    main()
