"""A cutout's times, which are barycentric for the middle of its CCD, moved to the target."""

import numpy as np

from .._base.light_time import light_time
from .._base.timeline import FULL_JULIAN_DATE
from .._base.types import Floats
from .._base.warnings import warn
from .._io.pixel_file import PixelFile
from .._io.target import Target

_FARTHEST = 90 / 86400  # days. A CCD's corner is 8.5 degrees from its middle, which makes up to 74 s


def target_times(file: PixelFile, target: Target) -> Floats:
    """(n) TIME, as the target's own BJD. Rows without a time stay as they are."""
    time = np.array(file.time, float)
    dated = (np.abs(time) < 1e8) & (time != 0)
    if not (file.from_full_frames and target.mission.cutouts and dated.any()):
        return time
    given = np.zeros(len(time)) if file.time_correction is None else file.time_correction
    known = dated & (np.abs(given) < 0.01) & (given != 0)  # the light time is under 0.006 days
    if target.position and known.any():
        offset = 0.0 if np.median(time[dated]) > FULL_JULIAN_DATE else file.time_offset or target.mission.time_offset
        order = np.argsort(time[known])
        times, given = time[known][order], given[known][order]
        shift = light_time(times - given, offset, target.position) - given
        if np.median(np.abs(shift)) < _FARTHEST:
            time[dated] += np.interp(time[dated], times, shift)
            return time
    cause = (
        "RA_OBJ or DEC_OBJ is missing" if not target.position else "TIMECORR is missing or does not fit its position"
    )
    warn(
        "times_uncorrected",
        f"{cause}, so the times are left as they are. A cutout's TIME is barycentric for the middle of the CCD, and "
        "can be over a minute from the target's. Use the archive's file for transit timing",
    )
    return time
