"""A last look for loud dimmings that the search has not accounted for: in `flat`, and in what `flat` is without."""

from collections.abc import Sequence

import numpy as np

from .._base.statistics import Ends, robust_scatter, running_median
from .._base.types import Bools, Floats
from .._base.warnings import warn
from .._planets.ephemeris import NEVER_AGAIN, Planet
from .findings import Findings

_LOUD = 10.0  # times the scatter of the running median; that of real stars has far heavier tails than a Gaussian
_HOURS = (1.5, 3.5, 7.5)  # of the windows. The median of three long cadences ignores a single low one
_SLOW_HOURS, _PAUSE = 144.0, 0.5  # the window for dips of up to three days, and the days of a gap that ends it
_APART = 0.2  # days between two dips
_MOST_NAMED = 5
_PHASES = 16  # bins of a fold; the shortest periods have no more distinct phases
# How far a fold falls below its median, over how far it rises above: for eclipses; and for the round waves of a contact
# binary, which are deeper than most spots. An RR Lyrae star's is about 0.5.
_ECLIPSE_LIKE, _CONTACT_LIKE, _CONTACT_DEPTH = 2.5, 0.9, 0.15
_LONGEST = 1.2  # days, of the period: few contact binaries have more, and spots often look like wide eclipses


def _unaccounted(time: Floats, findings: Findings) -> Bools:
    """(n) The rows that lie in no signal's transits."""
    known, step = np.zeros(len(time), bool), float(np.median(np.diff(time)))
    signals = [(each.planet, each.on_time(time)) for each in findings.found]
    signals += [(Planet(t0, period or NEVER_AGAIN, duration), time) for t0, period, duration in findings.unlisted]
    for planet, clock in signals:
        known |= np.abs(planet.offsets(clock)) < 0.75 * planet.duration + step
    return ~known


def _running_median(time: Floats, values: Floats, hours: float, ends: Ends) -> Floats:
    rows = max(round((hours / 24 / float(np.median(np.diff(time))) - 1) / 2), 1)
    stride = 1 + rows // 30  # bounds the cost in short cadence
    return running_median(values, rows // stride, stride, ends)


def _brief_dips(time: Floats, change: Floats) -> Floats:
    """(n) Their depths, and 0 elsewhere. `change` is `flat` less 1."""
    lowest = np.zeros(len(time))
    for hours in _HOURS:
        if len(time) > 10 and len(time) * np.median(np.diff(time)) > 10 * hours / 24:
            medians = _running_median(time, change, hours, "reflect")
            lowest = np.minimum(lowest, medians * (medians < -robust_scatter(medians, _LOUD)))
    return -lowest


def _slow_dips(time: Floats, star: Floats) -> Floats:
    """(n) The same for the star's variability. A slope that ends at a gap is its own running median, and so no dip."""
    parts = np.split(np.array([time, star]), 1 + np.flatnonzero(np.diff(time) > _PAUSE), axis=1)
    below = np.hstack([_running_median(t, y, _SLOW_HOURS, "edge") - y if len(t) > 2 else 0 * y for t, y in parts])
    # On a slope the median is the value itself, so the scale is that of the larger departures.
    depths: Floats = below * (below > _LOUD * np.percentile(np.abs(below), 80) / 1.28)  # as for a Gaussian
    return depths


def _dips(flat: Floats, curve: Floats, findings: Findings) -> Floats:
    """(2, dips) The time and depth of each."""
    time, rows = flat[0], _unaccounted(flat[0], findings)
    depths, slow = np.zeros(len(time)), _slow_dips(*curve)
    depths[rows] = np.maximum(_brief_dips(*flat[:, rows]), (slow * (slow > robust_scatter(flat[1], _LOUD / 2)))[rows])
    low = np.flatnonzero(depths > np.median(findings.error))  # on a fast rotator, `flat` may have lost its noise
    groups = np.split(low, np.flatnonzero(np.diff(time[low]) > _APART) + 1) if len(low) else []
    deepest = np.array([each[depths[each].argmax()] for each in groups], int)
    return np.array([time[deepest], depths[deepest]])


def warn_of_leftovers(flats: Sequence[Floats], curves: Sequence[Floats], findings: Findings) -> None:
    """For each season, (2, rows): the time and `flat` less 1; and the time and the variability over its median."""
    times, depths = np.hstack([_dips(flat, curve, findings) for flat, curve in zip(flats, curves, strict=True)])
    if len(times):
        named = np.sort(np.argsort(-depths)[:_MOST_NAMED])
        where = ", ".join(f"{100 * depths[i]:.2g} % at time {times[i]:.2f}" for i in named)
        more = f", and {len(times) - len(named)} shallower ones" * (len(times) > len(named))
        warn("unexplained_dips", f"there are dips that no signal accounts for: {where}{more}. Look at the light curve")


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
            "own variability, but it may be a close binary with this period or twice it. Check the folded flux",
        )


def _is_harmonic(period: float, other: float) -> bool:
    ratio = max(period / other, other / period)
    return ratio < 4.5 and abs(ratio / round(ratio) - 1) < 0.005
