"""A last look at `flat`, by running medians, for loud dips that the search has not accounted for."""

import numpy as np

from .._base.statistics import robust_scatter, running_median
from .._base.types import Floats
from .._base.warnings import warn
from .._planets.ephemeris import Planet
from .findings import NEVER_AGAIN, Findings

_LOUD = 10.0  # times the scatter of the running median; that of real stars has far heavier tails than a Gaussian
_HOURS = (1.5, 3.5, 7.5)  # of the windows. The median of three long cadences ignores a single low one
_APART = 0.2  # days between two dips
_MOST_NAMED = 5


def _dips(time: Floats, change: Floats, findings: Findings) -> Floats:
    """(2, dips) The time and depth of each. `change` (n) is one season's `flat` less 1."""
    step = float(np.median(np.diff(time)))
    known = np.zeros(len(time), bool)
    signals = [(each.planet, each.on_time(time)) for each in findings.found]
    signals += [(Planet(t0, period or NEVER_AGAIN, duration), time) for t0, period, duration in findings.unlisted]
    for planet, clock in signals:
        known |= np.abs(planet.offsets(clock)) < 0.75 * planet.duration + step
    time, change = time[~known], change[~known]
    lowest = np.zeros(len(time))
    for hours in _HOURS:
        rows = max(round((hours / 24 / step - 1) / 2), 1)
        if len(time) > 20 * rows:
            stride = 1 + rows // 30  # bounds the cost in short cadence
            medians = running_median(change, rows // stride, stride, "reflect")
            lowest = np.minimum(lowest, medians * (medians < -robust_scatter(medians, _LOUD)))
    low = np.flatnonzero(lowest)
    groups = np.split(low, np.flatnonzero(np.diff(time[low]) > _APART) + 1) if len(low) else []
    deepest = np.array([rows[lowest[rows].argmin()] for rows in groups], int)
    return np.array([time[deepest], -lowest[deepest]])


def warn_of_leftovers(flats: list[Floats], findings: Findings) -> None:
    """`flats` has each season's time and `flat` less 1, as (2, rows)."""
    times, depths = np.hstack([_dips(time, change, findings) for time, change in flats])
    if len(times):
        named = np.sort(np.argsort(-depths)[:_MOST_NAMED])
        where = ", ".join(f"{100 * depths[i]:.2g} % at time {times[i]:.2f}" for i in named)
        more = f", and {len(times) - len(named)} shallower ones" * (len(times) > len(named))
        warn("unexplained_dips", f"flat has dips that no signal accounts for: {where}{more}. Look at the light curve")
