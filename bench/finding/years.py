"""Weak planets in long light curves, where the first fold is coarse. Each is compared with its snr at the truth."""

from pathlib import Path
from time import process_time

import numpy as np
from scoring import table
from scoring.run import Run

import everest_native as everest
from everest_native._sim import signals

_NOISE = 2e-4
_SURE = 8.0  # snr, at which a planet of any period is past the limit of false alarms
_SPANS = ((360, 40), (1440, 8))  # days, and planets


def _curve(time: np.ndarray, flux: np.ndarray) -> everest.Everest:
    return everest.from_light_curve((time, flux), mission="Kepler", crowding=1)


def _trial(days: int, seed: int) -> tuple[float, float, float]:
    """The snr at the true ephemeris; that which the search finds there, or 0; and its seconds."""
    rng = np.random.default_rng([days, seed])
    time = 130 + np.arange(0, days, 0.0204336)
    time = time[(time - 130) % 90 > 2]
    period = float(np.exp(rng.uniform(np.log(0.5), np.log(days / 4))))
    transit = signals.transit(
        130 + period * rng.random(), period, 0.0758 * period ** (1 / 3) * rng.uniform(0.5, 1), 1e-3
    )

    def shape(at: np.ndarray) -> np.ndarray:
        return 1e3 * np.mean([1 - transit(at + lag) for lag in np.linspace(-0.009, 0.009, 7)], axis=0)

    depth = rng.uniform(8, 10) * _NOISE / np.linalg.norm(shape(time))
    star = _curve(time, rng.normal(1, _NOISE, len(time)) - depth * shape(time))
    like = everest.likelihood(star)
    (measured,), ((variance,),) = like.fit(-shape(like.time))
    start = process_time()
    found = [each.snr for each in star.search(threads=1) if each.period and abs(each.period / period - 1) < 1e-3]
    return measured / np.sqrt(variance), max(found, default=0), process_time() - start


def report(run: Run, folder: Path) -> None:
    title = f"Planets in white noise. Sure ones have an snr over {_SURE:g} at the true ephemeris"
    table.heading(title, "Days", "Sure", "Found", "Others", "Found", "snr over the truth's", "CPU seconds, median")
    for days, count in _SPANS:
        true, found, seconds = np.array([_trial(days, seed) for seed in range(count)]).T
        counts = [each.sum() for rows in (true > _SURE, true <= _SURE) for each in (rows, rows & (found > 0))]
        ratios = (found / true)[found > 0]
        table.row(days, *counts, f"{ratios.min():.2f} to {ratios.max():.2f}", f"{np.median(seconds):.1f}")
