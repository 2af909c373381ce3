"""Parts a light curve that someone has stitched into its seasons, since each has its own level, noise and cadence."""

from dataclasses import replace

import numpy as np

from .._base.statistics import running_median
from .._base.types import Bools, Floats, Ints
from .record import Record

FEWEST_ROWS = 100  # good ones in a season, or the core would refuse it
_LONGEST_SEASON, _LONGEST_PAUSE = 100.0, 20.0  # days. A Kepler quarter has up to 98, and a pause within one up to 16
_OTHER_CADENCE = 1.4  # ratio; the nearest two of the missions' are 120 and 200 s


def piece_rows(time: Floats, usable: Bools) -> list[slice]:
    """They cover all rows, in order."""
    rows = np.flatnonzero(usable)
    starts = [0, *(int(rows[first]) for first in _starts(time[rows], 0)), len(time)]
    return [*map(slice, starts[:-1], starts[1:])]


def _starts(time: Floats, first: int) -> list[int]:
    """Of the pieces after the first, counted from `first`."""
    steps, edge = np.diff(time), FEWEST_ROWS
    if len(time) < 2 * edge:
        return []
    cadence = running_median(np.log(np.maximum(steps, 1e-9)), 20, 1, "reflect")
    inner = steps[edge - 1 : len(time) - edge]
    cut = edge + int(inner.argmax())
    sides = np.median(cadence[: edge // 2]), np.median(cadence[-edge // 2 :])
    mixed = np.ptp([*sides, np.median(cadence)]) > np.log(_OTHER_CADENCE)
    if mixed and inner.max() < _LONGEST_PAUSE:
        cut = int(np.argmax(np.abs(cadence - sides[0]) > np.log(_OTHER_CADENCE) / 2))
        near = max(cut - 20, 0)
        cut = near + 1 + int(steps[near : cut + 20].argmax())
    elif inner.max() < _LONGEST_PAUSE:  # seasons that follow each other are parted at the longest pause
        room = (time[:-1] > time[0] + _LONGEST_PAUSE) & (time[1:] < time[-1] - _LONGEST_PAUSE)
        cut = 1 + int(np.argmax(steps * room))
        if time[-1] - time[0] < _LONGEST_SEASON or steps[cut - 1] < 10 * np.median(steps):
            return []
    if not edge <= cut <= len(time) - edge:
        return []
    return [*_starts(time[:cut], first), first + cut, *_starts(time[cut:], first + cut)]


def pieces(record: Record) -> list[Record]:
    """The record itself, if it has pixels or is one season."""
    star = record.photometry
    parts = [] if star.has_pixels else piece_rows(star.time, star.usable)
    return [_piece(record, rows) for rows in parts] if len(parts) > 1 else [record]


def _piece(record: Record, rows: slice) -> Record:
    def within(mask: Ints) -> Ints:
        inside: Ints = np.flatnonzero(np.isin(np.arange(rows.start, rows.stop), np.mod(mask, len(record.flux))))
        return inside

    star = record.photometry
    columns = ("time", "cadn", "quality", "pixels", "flux_err", "bad", "missing")
    part = replace(star, target=replace(star.target, season=None), **{n: getattr(star, n)[rows] for n in columns})
    masks = ("badmask", "nanmask", "outmask", "transitmask", "foreignmask")
    changes = {name: within(getattr(record, name)) for name in masks}
    changes |= {name: getattr(record, name)[rows] for name in ("flux", "fcor", "neighbor_vectors")}
    changes |= {"breakpoints": np.array([len(part.time) - 1]), "lam": np.zeros((1, 1))}
    changes["kernel_params"] = np.array([0.0, np.std(record.flux[rows][part.usable]), 2.0])
    return replace(record, photometry=part, cbv=None, **changes)  # type: ignore[arg-type]
