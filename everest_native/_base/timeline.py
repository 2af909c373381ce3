"""Times and cadence numbers, mended so that every row has both and the rows are in order."""

from dataclasses import dataclass

import numpy as np

from .errors import InputError
from .limits import FEWEST_CADENCES
from .missions import LONG_CADENCE, Mission
from .types import Bools, Floats, Ints
from .warnings import warn

FULL_JULIAN_DATE = 2_400_000  # a time above this has had no offset subtracted


@dataclass(frozen=True)
class Timeline:
    time: Floats  # (n) days from the mission's offset; finite and ascending
    cadn: Ints  # (n) the mission's cadence numbers, or row numbers where the file has none
    numbered: bool  # whether they are the mission's
    undated: Bools  # (n) the time was missing and is interpolated
    order: Ints | slice  # sorts the input's rows


def as_bjd(time: float, offset: float) -> float | None:
    """None for a light curve whose times count from an unknown date."""
    return time + offset if time + offset > FULL_JULIAN_DATE else None


def time_label(offset: float, time: float) -> str:
    """The system of times like this one, for an axis or a table."""
    return f"BJD − {offset:.0f}" if offset else "BJD" if time > FULL_JULIAN_DATE else "days"


def cadence_length(time: Floats) -> float:
    """Days."""
    steps = np.diff(time)
    return float(np.median(steps[steps > 0]))


def cadences_per_bin(step: float) -> int:
    """How many cadences of this length make about half an hour."""
    return max(1, round(LONG_CADENCE / step))


def make_timeline(time: Floats, cadn: Ints | None, mission: Mission, offset: float | None = None) -> Timeline:
    """`offset` is the BJD from which the header says that `time` counts."""
    time = np.array(time, dtype=float)
    undated = ~(np.abs(time) < 1e8)
    if np.count_nonzero(time[~undated] > 100) > len(time) / 2 and np.all(time[~undated & (time != 0)] > 50):
        undated |= time == 0  # some pipelines write 0 for no time
    if _distinct(dated := np.sort(time[~undated])) < FEWEST_CADENCES:
        raise InputError(
            f"too few cadences have a time of their own: at least {FEWEST_CADENCES} are needed. Check TIME"
        )
    if not 1e-6 < (step := cadence_length(dated)) < 10:
        raise InputError(f"the cadences are {step:.3g} days apart, so TIME is damaged or not in days. Check TIME")
    middle = dated[len(dated) // 2]
    if middle > FULL_JULIAN_DATE:
        time -= mission.time_offset
    elif offset and offset > FULL_JULIAN_DATE - 1 and offset != mission.time_offset:
        time += offset - mission.time_offset
        warn(
            "time_offset",
            f"TIME counts from BJD {offset:.10g}. The result, and t0, count from {mission.time_offset:.0f}",
        )
    elif middle > 20_000:
        warn(
            "time_system_unknown",
            f"the times, near {middle:.0f}, are neither a full BJD nor counted from {mission.time_offset:.0f}. "
            "They are taken as days and left as they are, so the result's absolute dates are wrong",
        )

    counted = cadn is not None and _distinct(np.sort(cadn)) > len(time) / 10
    counter = np.asarray(cadn, dtype=np.int64) if counted else np.arange(len(time))
    # Tools that have no cadence numbers write zeros, or count their own rows.
    numbered = counted and bool(counter[~undated].min() > 1)
    if undated.any():
        # Rows without a time may lack a number too. If the others are in order, their place tells.
        by_place = np.any(np.diff(counter) < 0) and np.all(np.diff(time[~undated]) >= 0)
        place = np.arange(len(time)) if by_place else counter
        time[undated] = extend(place[undated], place[~undated], time[~undated])

    order: Ints | slice = slice(None)
    if np.any(np.diff(time) < 0):
        order = np.argsort(time, kind="stable")
        time, undated = time[order], undated[order]
        counter = counter[order] if counted else counter
        warn("times_unsorted", "the rows were not in order of time, and the result has them sorted")
    if repeated := np.sum(repeats(time) & ~undated):
        warn("times_repeated", f"{repeated} rows repeat the time of another, and are flagged as bad")
    return Timeline(time, counter, numbered, undated, order)


def repeats(time: Floats) -> Bools:
    """Which of the ascending times equal the one before."""
    return np.concatenate([[False], time[1:] == time[:-1]])


def _distinct(ascending: Floats | Ints) -> int:
    return len(ascending) - int(np.count_nonzero(ascending[1:] == ascending[:-1]))


def extend(at: Floats | Ints, known: Floats | Ints, values: Floats | Ints) -> Floats:
    """Times at cadence numbers, or the reverse: interpolated, and continued at the usual rate beyond the ends."""
    places, first = np.unique(np.asarray(known, float), return_index=True)
    values = values[first]
    rate = np.median(np.diff(values) / np.diff(places)) if len(places) > 1 else 0.0
    extended: Floats = np.interp(at, places, values) + rate * (at - np.clip(at, places[0], places[-1]))
    return extended
