"""Looks at a finished fit for signs that its light curve should not be trusted as it stands."""

import math

import numpy as np

from .._base.missions import bits
from .._base.statistics import robust_scatter
from .._base.types import Bools, Floats, Ints
from .._base.warnings import CodedWarning
from .._result.fcor import fitted_rows
from .._result.record import Record

_SIGNIFICANT = 5  # sigma
_DILUTED = 0.8  # the target's share of the light; below it, a planet's radius is over a tenth too small
_CROWDED = 0.05  # another star's light over the target's, where that share is unknown


def diagnose(record: Record) -> list[CodedWarning]:
    score = _departures(record)
    found = (
        _few_cadences(record),
        _one_pixel(record),
        _flagged_signal(record, score),
        _crowded(record),
        _outshone(record),
    )
    return [warning for warning in found if warning]


def _few_cadences(record: Record) -> CodedWarning | None:
    usable = int(record.photometry.usable.sum())
    if usable >= 300:
        return None
    return CodedWarning("few_cadences", f"only {usable} cadences are usable, so the fit and its CDPP are uncertain")


def _one_pixel(record: Record) -> CodedWarning | None:
    if record.photometry.pixels.shape[1] > 1:
        return None
    outcome = "only the neighbours correct it" if record.neighbor_vectors.size else "the flux is left as it was"
    return CodedWarning(
        "one_pixel",
        f"the aperture has one pixel, which tells PLD nothing about the motion, so {outcome}. Use a larger aperture",
    )


def _departures(record: Record) -> Floats:
    """(n) How far the flux lies from the line between the fitted cadences around it, in sigma; 0 without data."""
    fitted = fitted_rows(record)
    time, flux = record.photometry.time, record.flux[fitted]
    sigma = float(robust_scatter(np.diff(flux)) / np.sqrt(2))
    score: Floats = (record.flux - np.interp(time, time[fitted], flux)) / max(sigma, 1e-9 * abs(float(np.median(flux))))
    score[record.foreignmask] = 0
    return np.nan_to_num(score)


def _runs(mask: Bools, shortest: int) -> tuple[Ints, Ints]:
    """The first row of each run of True that is long enough, and the row after its last."""
    starts, ends = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T
    long = ends - starts >= shortest
    return starts[long], ends[long]


def _in_runs(mask: Bools, shortest: int) -> Bools:
    inside = np.zeros(len(mask), bool)
    for start, end in zip(*_runs(mask, shortest), strict=True):
        inside[start:end] = True
    return inside


def _flagged_signal(record: Record, score: Floats) -> CodedWarning | None:
    """Cosmic rays and glitches last one cadence. Flags within longer dips or flares mark the star's own signal."""
    star = record.photometry
    mission = star.target.mission
    # Hits elsewhere in the stamp say nothing about the flux; the other flags explain an odd one.
    troubled = star.quality & star.target.bad_bits & ~(mission.outlier_bits | mission.cosmic_ray_bits) > 0
    score = np.where(troubled, 0, score)
    events = _in_runs(score < -_SIGNIFICANT, 2) | _in_runs(score > _SIGNIFICANT, 3)
    suspect = events & star.bad & (star.quality & mission.outlier_bits > 0)
    # Any long event has a few flags by chance.
    if suspect.sum() < max(5, 0.2 * events.sum()):
        return None
    counts = {n: np.count_nonzero(star.quality[suspect] & mission.outlier_bits & bits(n)) for n in range(1, 23)}
    numbers = [n for n, count in counts.items() if count >= 0.2 * suspect.sum()]
    return CodedWarning(
        "signal_flagged",
        f"{suspect.sum()} cadences that the mission flagged (QUALITY bit {', '.join(map(str, numbers))}) look "
        "astrophysical, like eclipses or flares. Their flux is kept, but they are in badmask; "
        f"quality_bitmask={star.target.bad_bits & ~bits(*numbers)} takes them out of it",
    )


def _outshone(record: Record) -> CodedWarning | None:
    """A star that the pixels take for the target, and that has over twice its light."""
    star = record.photometry
    crowding, seen = star.stamp.crowding, star.stamp.seen_crowding
    told = any(each.code in ("brighter_than_catalogue", "target_not_detected") for each in star.warnings)
    if told or seen is None or seen < 2 * crowding or crowding > 1 / 2:
        return None
    return CodedWarning(
        "brighter_than_catalogue",
        f"the target's magnitude accounts for only {crowding:.0%} of the aperture's light (crowding). Most of the "
        "flux, and any signal in it, may be that of a star too close to be resolved",
    )


def _crowded(record: Record) -> CodedWarning | None:
    """Only where other stars may do more harm than the dilution that `crowding` gives."""
    star = record.photometry
    crowding, contamination = star.stamp.crowding, star.stamp.contamination
    # In K2 the share changes with the roll, and the fit may be unable to spare the target's image.
    rolls = star.target.mission.thruster_period is not None
    protected = record.guard is not None and star.target_image is not None and not rolls
    if crowding < _DILUTED and not protected:
        sign = f"only {crowding:.0%} of its light is the target's (crowding)"
    elif math.isnan(crowding) and contamination >= _CROWDED:
        sign = f"other light in or beside it is about {contamination:.0%} of the target's"
    elif (
        rolls
        and record.guard
        and record.guard.own_pixels
        and star.target_image is not None
        and not record.protects_target
    ):
        sign = "it holds another star, and protecting the target's weak signals made the fit too noisy"
    else:
        return None
    return CodedWarning(
        "crowded",
        f"the aperture is crowded: {sign}. Depths are diluted, and PLD may change the size of a weak signal. "
        "Mask known eclipses with planets=, and compare with another aperture",
    )
