"""Looks at a finished fit for signs that its light curve should not be trusted as it stands."""

import numpy as np

from ._missions import bits
from ._record import Record
from ._types import Floats


def doubts(record: Record) -> list[str]:
    found = (check(record) for check in (_few_cadences, _flagged_signal))
    return [note for note in found if note]


def _few_cadences(record: Record) -> str | None:
    usable = int(record.photometry.usable.sum())
    if usable >= 300:
        return None
    return f"only {usable} cadences are usable, so the cross-validation is weak and the CDPP rough"


def _departures(record: Record) -> Floats:
    """(n) How far the flux lies from the line between the fitted cadences around it, in sigma."""
    star = record.photometry
    fitted = star.usable
    fitted[record.outmask] = fitted[record.transitmask] = False
    time, flux = star.time[fitted], record.flux[fitted]
    sigma = 1.4826 * np.median(np.abs(np.diff(flux))) / np.sqrt(2)
    score: Floats = (record.flux - np.interp(star.time, time, flux)) / max(sigma, 1e-9 * np.median(flux))
    return np.nan_to_num(score)


def _flagged_signal(record: Record) -> str | None:
    """Cosmic rays are single, bright cadences. Flags on dips or on runs mark the star's own signal."""
    star = record.photometry
    mission = star.target.mission
    other_reasons = mission.bad_bits & ~mission.outlier_bits
    flagged = star.bad & (star.quality & mission.outlier_bits > 0) & (star.quality & other_reasons == 0)
    score = _departures(record)
    high = score > 5
    runs = np.convolve(np.convolve(high, np.ones(3), "same") == 3, np.ones(3), "same") > 0
    suspect = flagged & ((score < -5) | runs)
    if suspect.sum() < 5:
        return None
    numbers = [n for n in range(1, 23) if np.any(star.quality[suspect] & mission.outlier_bits & bits(n))]
    return (
        f"{suspect.sum()} cadences that the mission flagged (QUALITY bit {', '.join(map(str, numbers))}) look "
        "astrophysical, like eclipses or flares. Their flux is kept, but they are in badmask; "
        f"quality_bitmask={mission.bad_bits & ~bits(*numbers)} takes them out of it"
    )
