"""The usual way: nPLD, then wotan's biweight filter, then transitleastsquares."""

import contextlib
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from everest_native import Everest
from everest_native._base.statistics import robust_scatter
from everest_native._base.types import Floats

from .trials import Planted

WINDOWS = (0.2, 0.3, 0.4, 0.55, 0.75, 1.0, 1.5, 2.0)  # days
_OFF_PHASES = 40


def _series(star: Everest) -> tuple[Floats, Floats]:
    """Without the clipped cadences, since the peer has no defence against single ones."""
    rows = star.good
    rows[star.outmask] = False
    return star.time[rows], star.flux[rows] / np.median(star.flux[rows])


def _flatten(time: Floats, flux: Floats, window: float) -> tuple[Floats, Floats]:
    import wotan

    flat = wotan.flatten(time, flux, window_length=window, method="biweight")
    kept = flat < 1 + robust_scatter(flat - 1, 4, np.nanmedian)  # flares go; dips stay
    return time[kept], flat[kept]


def best_window(quiet: Everest, planted: Sequence[Planted]) -> float:
    """The one that leaves these very transits strongest, against the same fold at other phases."""
    time, flux = _series(quiet)

    def depth(curve: tuple[Floats, Floats], each: Planted, phase: float) -> float:
        planet = each.transit.planet
        inside = planet.covers(curve[0] + phase * planet.period)
        return float(np.sum(1 - curve[1][inside]) / np.sqrt(max(inside.sum(), 1)))

    def strength(window: float) -> float:
        empty, ratios = _flatten(time, flux, window), []
        for each in planted:
            signal = depth(_flatten(time, flux * each(time), window), each, 0) - depth(empty, each, 0)
            noise = np.std([depth(empty, each, phase) for phase in np.arange(_OFF_PHASES) / _OFF_PHASES])
            ratios.append(signal / noise / each.strength)
        return float(np.mean(ratios))

    return max(WINDOWS, key=strength)


def flattened(star: Everest, window: float) -> tuple[Floats, Floats]:
    return _flatten(*_series(star), window)


def least_squares(time: Floats, flat: Floats, shortest: float, longest: float) -> dict[str, Any]:
    """The strongest signal, on one thread and otherwise with the defaults."""
    from transitleastsquares import transitleastsquares

    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        model = transitleastsquares(time, flat)
        best = model.power(period_min=shortest, period_max=longest, use_threads=1, show_progress_bar=False)
    return {name: float(best[name]) for name in ("T0", "period", "SDE", "snr")}
