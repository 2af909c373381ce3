"""Fits one more transit: its depth, and with it the planet's size and so its shape."""

from dataclasses import replace

import numpy as np

from .._base.statistics import white_noise
from .._base.types import Floats
from .._base.warnings import collecting_warnings, warn
from .._planets.ephemeris import FittedTransit, in_transit
from .._result.good import good_rows
from .._result.record import Record
from .._result.variability import variability
from .fit import fit, recompute
from .loading import Loaded
from .neighbors import Regressors
from .options import Settings
from .transit_outliers import in_transit_outliers

# The fit may differ from the dip in the flux by the share that PLD took, and by the noise of a plain measurement.
_AGREEMENT, _SIGNIFICANT = 0.3, 5.0


def with_transit(record: Record, others: list[FittedTransit], transit: FittedTransit, threads: int) -> Record:
    """A new record, in which `transit` is fitted together with the `others`, and is the last of `transits`."""
    trial = replace(record, transits=[*others, transit])
    if record.periodic:
        _relearn_star(trial, threads)
    # The ingress decides the depth where the GP is free. From a planet's shape, a deep eclipse may never be found.
    level = variability(trial)
    for _ in range(3):
        trial.transits[-1] = replace(transit, depth=_plain_depth(trial, level)[0])
    for _ in range(2):  # only with a depth can low outliers be told from the transit
        recompute(trial, threads)
    found = trial.transits[-1]
    plain, error = _plain_depth(trial, variability(trial))
    if abs(found.depth - plain) > max(_AGREEMENT * abs(plain), _SIGNIFICANT * np.hypot(error, found.depth_err)):
        warn(
            "transit_shape_mismatch",
            f"the fitted depth, {found.depth:.3g}, is far from that of the dip in the flux, {plain:.3g}, so the shape "
            "does not match. Check t0, period, duration and impact",
        )
    return trial


def _plain_depth(record: Record, level: Floats) -> tuple[float, float]:
    """The last transit's least-squares depth below `level` (n), and its error; (0, inf) without data."""
    time = record.photometry.time
    *others, transit = record.transits
    shape = transit.shape(time)
    rows = good_rows(record) & (level > 0) & ~in_transit([other.planet for other in others], time)
    rows &= ~in_transit_outliers(record, np.column_stack([each.shape(time) for each in record.transits]), level)
    if not (power := float(shape[rows] @ shape[rows])):
        return 0.0, np.inf
    relative = record.flux[rows] / level[rows]
    # The level's own error is shared by a whole transit, so each transit counts as about one cadence.
    count = np.count_nonzero(np.diff(shape[rows] > 0, prepend=False)) / 2
    error = float(white_noise(record.flux[rows] / np.median(level[rows]))) / np.sqrt(min(power, count))
    return float(shape[rows] @ (1 - relative)) / power, error


def _relearn_star(record: Record, threads: int) -> None:
    """Fits jPLD again with the transits masked. Its harmonics take up any that they see, and `recompute` holds them."""
    star = record.photometry
    flagged = np.r_[record.badmask, record.foreignmask]
    bad, masked = (np.isin(np.arange(len(star.time)), rows) for rows in (flagged, record.transitmask))
    for transit in record.transits:
        masked |= transit.shape(star.time) > 0
    bad[record.nanmask] = True
    settings = Settings("jPLD", tuple(map(int, record.breakpoints)), record.lam.shape[1], threads, record.seed)
    settings = replace(settings, safeguards=record.guard is not None)
    neighbors = Regressors.of(record)
    with collecting_warnings():  # the star's warnings are in its record already
        same = replace(star, bad=bad & ~star.missing, foreign=(), screened=True)  # the pixels and masks must stay
        positions = record.guard.positions if record.guard else None
        fresh = fit(Loaded(same, positions=positions), neighbors, (), settings, masked=masked)
    for name in ("joint", "guard", "breakpoints", "lam", "kernel_params", "flux"):
        setattr(record, name, getattr(fresh, name))
    record.outmask = np.union1d(record.outmask, fresh.outmask)
