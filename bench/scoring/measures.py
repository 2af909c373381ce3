"""Statistics of long cadence light curves. None calls the package's own, which are under test."""

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.signal import savgol_filter

from everest_native import Everest
from everest_native._base.statistics import robust_scatter
from everest_native._base.types import Bools, Floats

TRANSIT = 0.125  # days: the length of the transits whose noise is measured


def valid_rows(*stars: Everest) -> Bools:
    """The rows at which all have data that the mission did not flag. Clipped ones stay, as they may be signal."""
    valid: Bools = np.all([np.isfinite(star.flux) for star in stars], axis=0)
    for star in stars:
        valid[np.union1d(star.badmask, star.nanmask).astype(int)] = False
    return valid


def inliers(values: Floats, sigmas: float) -> Bools:
    """By the median absolute deviation."""
    distance = np.abs(values - np.median(values))
    near: Bools = distance <= robust_scatter(distance, sigmas)
    return near


def cdpp(flux: Floats) -> float:
    """The paper's proxy in ppm: less a one-day filter and 5σ outliers, the usual scatter of 13 cadences, over √13."""
    wiggles = flux - savgol_filter(flux, window_length=49, polyorder=2)
    level = np.median(flux) + np.median(wiggles)
    wiggles = wiggles[inliers(wiggles, 5)]
    windows = wiggles[np.arange(len(wiggles) - 12)[:, None] + np.arange(13)]
    return float(1e6 * np.median(windows.std(axis=1)) / np.sqrt(13) / level)


def star_cdpp(star: Everest) -> float:
    return cdpp(star.flux[valid_rows(star)])


def trend(time: Floats, values: Floats, spacing: float) -> Floats:
    """The least-squares cubic spline with even knots at most `spacing` days apart."""
    pieces = int(np.ceil(np.ptp(time) / spacing))
    knots = np.r_[[time[0]] * 3, np.linspace(time[0], time[-1], pieces + 1), [time[-1]] * 3]
    return np.asarray(make_lsq_spline(time, values, knots)(time))


def drift(time: Floats, flux: Floats) -> float:
    """From the lowest to the highest point of what is slower than 25 days, over the median."""
    return float(np.ptp(trend(time, flux, 25)) / np.median(flux))


def slope(values: Floats, template: Floats) -> float:
    """Of the straight line through `values` against `template`."""
    centred = template - template.mean()
    return float(centred @ values / (centred @ centred))


def box_depths(time: Floats, flux: Floats, centres: Floats) -> Floats:
    """Fractional depths of a box of TRANSIT days on a parabola five times as long, where the data cover both."""
    depths = []
    starts, stops = (np.searchsorted(time, centres + side * 2.5 * TRANSIT) for side in (-1, 1))
    for centre, start, stop in zip(centres, starts, stops, strict=True):
        lag = time[start:stop] - centre
        inside = np.abs(lag) < TRANSIT / 2
        if len(lag) >= 24 and np.count_nonzero(inside) >= 5:  # of 30 and 6 cadences
            terms = np.column_stack([np.vander(lag, 3), inside])
            depths.append(-np.linalg.lstsq(terms, flux[start:stop], rcond=None)[0][-1])
    return np.asarray(np.array(depths) / np.median(flux))


def depth_scatter(time: Floats, flux: Floats, start: float | None = None) -> float:
    """Of the depths that boxes find where there is no transit, as a fraction. They are tried from `start` on."""
    depths = box_depths(time, flux, np.arange(time[0] if start is None else start, time[-1], TRANSIT / 4))
    return float(depths[inliers(depths, 4)].std())


def kept(star: Everest, twin: Everest, slowest: float) -> float:
    """The size in `flux` of what `star` has and `twin` lacks, over its size in `fraw`. So dilution plays no part.

    What is slower than `slowest` days is left out: two fits differ a little in their drift.
    """
    rows = valid_rows(star, twin)
    time, after, before = star.time[rows], (star.flux - twin.flux)[rows], (star.fraw - twin.fraw)[rows]
    return slope(after - trend(time, after, slowest), before - trend(time, before, slowest))
