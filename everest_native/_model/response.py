"""How much of a sine in the star's light survives a fit, from the fit's linear response."""

import numpy as np

from .._base.native import core
from .._base.types import Floats
from .._result.fcor import fitted_rows
from .._result.record import Record
from .core_calls import call, solve_inputs
from .steps import steps_for

_MOST_VALUES = 2_000_000  # of the sines that go through one solve, which holds several copies of them


def amplitude_kept(record: Record, periods: Floats, threads: int) -> Floats:
    """(m) For `periods` (m) in days, averaged over the phase. NaN where the cadences cannot show that period."""
    time, rows = record.photometry.time, fitted_rows(record)
    arrays, hyperparameters, _ = solve_inputs(record)
    drifted = record.guard is not None and record.guard.drift is not None
    steps = steps_for(record.photometry.target.mission)
    drift = steps.drift_fit(record.photometry, record.neighbor_vectors, rows) if drifted else None
    kept, step = np.empty(len(periods)), max(_MOST_VALUES // (2 * len(time)), 1)
    for first in range(0, len(periods), step):
        phases = 2 * np.pi * (time - time[0]) / periods[first : first + step, None]
        sines = np.stack([np.cos(phases), np.sin(phases)], axis=1)  # (m, 2, n)
        steady = sines - drift.of(sines.reshape(-1, len(time)).T).T.reshape(sines.shape) if drift else sines
        left = call(core.response, arrays, hyperparameters, steady, threads).reshape(sines.shape)[..., rows]
        given = sines[..., rows] - sines[..., rows].mean(axis=2, keepdims=True)
        power = np.sum(given**2, axis=(1, 2))
        kept[first : first + step] = np.sum(given * left, axis=(1, 2)) / np.where(power > 1e-9, power, np.nan)
    for period, share in _protected(record):
        kept[np.abs(1 / periods - 1 / period) < 1 / (time[-1] - time[0])] = share
    return kept


def _protected(record: Record) -> list[tuple[float, float]]:
    """The star's own periods that were protected, with the share kept, by the reference light curve."""
    guard = record.guard
    if guard is None or not (record.leaked or record.periodic):
        return []
    return [(signal.period, signal.kept) for signal in guard.signals if signal.is_wave]
