"""Whether a blind search finds a planted planet."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._base.warnings import collecting_warnings
from .._planets.ephemeris import Planet
from .._result.record import Record
from .._search.candidate import Candidate
from .._search.options import MIN_PERIOD, Scope
from .._search.vetting import search_records


class Recovery(NamedTuple):
    found: bool
    snr: float
    verdict: str


def same_train(planet: Planet, t0: float, period: float, time: Floats) -> bool:
    """Whether an ephemeris is the planet's, or its half or double, to within a duration all through `time`."""
    if not any(abs(period / planet.period / ratio - 1) < 0.01 for ratio in (0.5, 1, 2)):
        return False
    rare, often = sorted([planet, Planet(t0, period, planet.duration)], key=lambda each: -each.period)
    first, last = (np.array([time[0], time[-1]]) - rare.t0) / rare.period
    events = rare.t0 + rare.period * np.arange(np.ceil(first), last)
    return bool(np.median(np.abs(often.offsets(events))) < planet.duration / 2)


def look_for(planet: Planet, record: Record, threads: int) -> Recovery:
    """With the search's defaults. Where gaps leave one or two of its transits, no period can be asked of them."""

    def same(signal: Candidate) -> bool:
        if signal.period and same_train(planet, signal.t0, signal.period, record.photometry.time):
            return True
        times = signal.t0 + np.array([0, signal.period or 0])
        return signal.transits <= 2 and bool(np.all(np.abs(planet.offsets(times)) < planet.duration / 2))

    with collecting_warnings():  # of a planted star, which the user does not have
        signals = search_records([record], Scope(min(MIN_PERIOD, 0.9 * planet.period)), threads).candidates
    best = next(filter(same, signals), None)
    return Recovery(True, best.snr, best.verdict) if best else Recovery(False, math.nan, "not found")
