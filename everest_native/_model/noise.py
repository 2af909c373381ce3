"""Hands a star's seasons to the core's noise model, and measures fitted transits under it."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.native import BAD, MISSING, OUTLIER, TRANSIT, core
from .._base.types import Bools, Floats
from .._planets.ephemeris import FittedTransit
from .._result.good import THRUSTERS
from .._result.record import Record
from .._result.seasons import Season, as_observed
from .._result.variability import known_transits
from .core_calls import call, solve_inputs
from .steps import steps_for

_MOST_ROUNDS = 12  # a planet takes two or three


def modelled_rows(season: Season) -> Bools:
    """(n) A cadence that was clipped while the thrusters fired is no dip of the star's."""
    record, rows = season.record, season.rows.copy()
    if record.photometry.target.mission.thruster_period:
        rows[record.outmask] &= record.photometry.quality[record.outmask] & THRUSTERS == 0
    return rows


def season_inputs(
    season: Season, time: Floats, transits: Bools | bool = False
) -> tuple[dict[str, Any], dict[str, Any], float]:
    """An everest::Season, with `time` (n) in place of the record's. The noise is not learnt from `transits` (n)."""
    record = season.record
    arrays, hyperparameters, _ = solve_inputs(record)
    flags = arrays["flags"]
    rows = modelled_rows(season) & ~(arrays["transit_shapes"].any(axis=1) & (flags > 0))  # outliers in fitted transits
    masked = np.where(known_transits(record), TRANSIT, OUTLIER * (flags > 0)) * (flags > 0)
    arrays["flags"] = np.where(rows, np.where(transits, TRANSIT, masked), BAD | flags & MISSING).astype(np.uint8)
    arrays["time"] = np.ascontiguousarray(time)
    if record.guard and record.guard.drift is not None:
        steps = steps_for(record.photometry.target.mission)
        patterns = steps.drift_patterns(record.photometry, record.neighbor_vectors, record.guard.drift, season.rows)
        arrays |= {} if patterns is None else {"drift": patterns}
    if not np.isfinite(record.kernel_params).all():  # the original's other kernels; this is only where it starts
        hyperparameters["kernel"] = [0.0, float(np.std(record.flux[season.rows])), 2.0]
    return arrays, hyperparameters, season.crowding


def measure_transits(record: Record, threads: int) -> list[FittedTransit]:
    """The record's transits with their best depths, as fractions of the aperture's light, and the errors of those."""
    transits = record.transits
    if not transits:
        return []
    seasons, times, _ = as_observed(record)
    held, time, exposure = call(core.make_likelihood, [*map(season_inputs, seasons, times)], threads)
    runs = np.split(np.arange(len(time)), 1 + np.flatnonzero(np.diff(exposure)))
    for _ in range(_MOST_ROUNDS):  # a depth sets the planet's size, and so its shape
        shapes = np.vstack(
            [np.column_stack([each._exposed(time[r], float(exposure[r[0]])) for each in transits]) for r in runs]
        )
        depths, covariance = call(core.fit_templates, held, -shapes)
        errors, before = np.sqrt(covariance[:: len(depths) + 1]), [transit.depth for transit in transits]
        fitted = zip(transits, depths.tolist(), errors.tolist(), strict=True)
        transits = [replace(transit, depth=depth, depth_err=error) for transit, depth, error in fitted]
        if np.all(np.abs(depths - before) < 1e-3 * errors):
            break
    return transits
