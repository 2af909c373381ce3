"""A last look for loud dimmings that the search has not accounted for: in `flat`, and in what `flat` is without."""

from collections.abc import Sequence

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
_PHASES = 16  # bins of a fold; the shortest periods have no more distinct phases
# How far a fold falls below its median, over how far it rises above: for eclipses; and for the round waves of a contact
# binary, which are deeper than most spots. An RR Lyrae star's is about 0.5.
_ECLIPSE_LIKE, _CONTACT_LIKE, _CONTACT_DEPTH = 2.5, 0.9, 0.15
_LONGEST = 1.2  # days, of the period: few contact binaries have more, and spots often look like wide eclipses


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


def warn_of_leftovers(flats: Sequence[Floats], findings: Findings) -> None:
    """`flats` has each season's time and `flat` less 1, as (2, rows)."""
    times, depths = np.hstack([_dips(time, change, findings) for time, change in flats])
    if len(times):
        named = np.sort(np.argsort(-depths)[:_MOST_NAMED])
        where = ", ".join(f"{100 * depths[i]:.2g} % at time {times[i]:.2f}" for i in named)
        more = f", and {len(times) - len(named)} shallower ones" * (len(times) > len(named))
        warn("unexplained_dips", f"flat has dips that no signal accounts for: {where}{more}. Look at the light curve")


def warn_of_periodic_dimming(curves: Sequence[Floats], findings: Findings) -> None:
    """Eclipses that fill most of the orbit, or come every few cadences, pass for the star's own waves.

    `curves` has each season's time and the star's variability over its median, as (2, rows).
    """
    if not findings.lines:
        return
    period, amplitude = max(findings.lines, key=lambda line: line[1])
    time, change = max(curves, key=lambda curve: curve.shape[1])
    orders = [period / other for other, _ in findings.lines]  # the strongest may be a harmonic of a longer one
    period *= max((n for n in (2, 3, 4) if any(abs(n * order - 1) < 0.002 for order in orders)), default=1)
    if period > _LONGEST or any(each.period and _is_harmonic(each.period, period) for each in findings.found):
        return
    bins = ((time - time[0]) / period % 1 * _PHASES).astype(int)
    fold = np.array([np.median(change[bins == each]) for each in np.unique(bins)])
    below, above = np.median(fold) - fold.min(), fold.max() - np.median(fold)
    depth = 1 - fold.min() / fold.max()
    contact = below > _CONTACT_LIKE * above and depth > _CONTACT_DEPTH
    loud = amplitude * np.sqrt(len(time) / 2) > _LOUD * np.median(findings.error)
    if contact or (loud and below > _ECLIPSE_LIKE * above):
        warn(
            "periodic_dimming",
            f"the star dims by {100 * depth:.2g} % with a period of {period:.5f} days. The search takes that for its "
            "own variability, but it may be a close binary with this period or twice it. Fold the flux, and look",
        )


def _is_harmonic(period: float, other: float) -> bool:
    ratio = max(period / other, other / period)
    return ratio < 4.5 and abs(ratio / round(ratio) - 1) < 0.005
