"""Times and cadence numbers, mended so that every row has both and the rows are in order."""

from dataclasses import dataclass

import numpy as np

from ._errors import InputError
from ._limits import FEWEST_CADENCES
from ._missions import LONG_CADENCE, Mission
from ._types import Bools, Floats, Ints

FULL_JULIAN_DATE = 2_400_000  # a time above this has had no offset subtracted


@dataclass(frozen=True)
class Timeline:
    time: Floats  # (n) days from the mission's offset; finite and ascending
    cadn: Ints  # (n) the mission's cadence numbers, or row numbers where the file has none
    numbered: bool  # whether they are the mission's
    undated: Bools  # (n) the time was missing and is interpolated
    repeated: Bools  # (n) the time equals that of the row before
    order: Ints | slice  # sorts the input's rows

    @property
    def step(self) -> float:
        return cadence_length(self.time)


def cadence_length(time: Floats) -> float:
    """Days."""
    steps = np.diff(time)
    return float(np.median(steps[steps > 0]))


def long_cadence_bin(time: Floats) -> int:
    """How many cadences make about half an hour."""
    return max(1, round(LONG_CADENCE / cadence_length(time)))


def make_timeline(time: Floats, cadn: Ints | None, mission: Mission, notes: list[str]) -> Timeline:
    time = np.array(time, dtype=float)
    undated = ~np.isfinite(time)
    if np.count_nonzero(time[~undated] > 100) > len(time) / 2 and np.all(time[~undated & (time != 0)] > 50):
        undated |= time == 0  # some pipelines write 0 for no time
    if len(np.unique(time[~undated])) < FEWEST_CADENCES:
        raise InputError(
            f"too few cadences have a time of their own: at least {FEWEST_CADENCES} are needed. Check TIME"
        )
    if np.median(time[~undated]) > FULL_JULIAN_DATE:
        time -= mission.time_offset

    numbered = cadn is not None and len(np.unique(cadn)) > len(time) / 2
    counter = np.asarray(cadn, dtype=np.int64) if numbered else np.arange(len(time))
    if undated.any():
        time[undated] = _extend(counter[undated], counter[~undated], time[~undated])

    order: Ints | slice = slice(None)
    if np.any(np.diff(time) < 0):
        order = np.argsort(time, kind="stable")
        time, undated = time[order], undated[order]
        counter = counter[order] if numbered else counter
        notes.append("the rows were not in order of time, and the result has them sorted")
    repeated = np.r_[False, np.diff(time) == 0] & ~undated
    if repeated.any():
        notes.append(f"{repeated.sum()} rows repeat the time of another, and are flagged as bad")
    return Timeline(time, counter, numbered, undated, repeated, order)


def _extend(at: Ints, known: Ints, time: Floats) -> Floats:
    """Times at these cadence numbers: interpolated, and continued at the usual rate beyond the ends."""
    known, first = np.unique(known, return_index=True)
    time = time[first]
    rate = np.median(np.diff(time) / np.diff(known)) if len(known) > 1 else 0.0
    extended: Floats = np.interp(at, known, time) + rate * (at - np.clip(at, known[0], known[-1]))
    return extended
