"""Keeps what a record holds for each segment in step with breakpoints that the user has set."""

from dataclasses import replace

import numpy as np

from .._base.errors import InputError
from .._base.types import Ints
from .record import Record


def with_segments(record: Record, wanted: tuple[int, ...], before: Ints) -> Record:
    """A copy whose segments end at the rows `wanted`. Those that it was fitted with ended at `before`."""
    last = len(record.flux) - 1
    if max(wanted, default=0) > last:
        raise InputError(f"breakpoint {max(wanted)} is beyond the last row, {last}")
    ends, before = (np.array(sorted({*map(int, rows), last})) for rows in (wanted, before))
    lam = np.asarray(record.lam, float)
    if lam.ndim != 2 or np.shape(record.kernel_params) != (3,):
        raise InputError("lam must have shape (segments, orders), and kernel_params three values")
    if len(lam) != len(ends):
        raise InputError(
            f"lam needs a row for each segment: the breakpoints make {len(ends)} segments and there are "
            f"{lam.shape[1]} orders, but lambda has {lam.size} values. Set lam too, or de-trend with these breakpoints"
        )
    copy = replace(record, lam=lam)
    if not (isinstance(record.breakpoints, np.ndarray) and np.array_equal(record.breakpoints, ends)):
        copy.breakpoints = ends
    moved = not np.array_equal(ends, before)
    if record.validation is not None and (moved or record.validation.shape[:2] != lam.shape):
        copy.validation, copy.lambda_grid = None, np.zeros(0)  # the curves are those of other cadences
    if moved and record.cbv is not None and record.cbv_breakpoints is None:
        copy.cbv_breakpoints = before  # the vectors jump where they did
    if (joint := record.joint) and (moved or joint.neighbor_lam.shape != lam.shape):
        # The user cannot set these, so a segment takes those of the one that held its middle.
        parents = np.searchsorted(before, (np.r_[0, ends[:-1]] + ends) // 2).clip(max=len(joint.neighbor_lam) - 1)
        kept = joint.neighbor_lam[parents, : lam.shape[1]]
        copy.joint = replace(joint, neighbor_lam=np.pad(kept, ((0, 0), (0, lam.shape[1] - kept.shape[1]))))
    return copy
