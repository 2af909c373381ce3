"""The planets and the transit mask that a new fit takes over from one of our result files."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Bools
from .._base.warnings import collecting_warnings, pass_on
from .._planets.ephemeris import Planet, in_transit, place_epoch
from .._result.read import FORMAT_KEY
from .._result.record import Record


def inherit(stored: Record | None, given: Sequence[Planet]) -> tuple[list[Planet], Bools | bool]:
    """The stored planets that none of the `given` ones refines, and (n) the rows masked without an ephemeris."""
    if stored is None or FORMAT_KEY not in stored.photometry.headers.primary:
        return [], False
    star = stored.photometry
    # A fitted transit has its true duration, and reaches half an exposure beyond it on each side.
    fitted = [t.planet._replace(duration=t.planet.duration + star.step) for t in stored.transits]
    kept: list[Planet] = []
    for planet in [*stored.planets, *fitted]:
        rivals = [*given, *(kept if planet in fitted else ())]
        same = (abs(other.period / planet.period - 1) < 0.01 and other.resembles(planet, star.time) for other in rivals)
        if planet not in given and not any(same):
            kept.append(planet)
    # A warning about a t0 lasts as long as its planet. A t0 that was given as a full BJD had none, and gets none.
    with collecting_warnings() as again:
        for planet in kept:
            place_epoch(planet, star.target.mission, star.time)
    earlier = {each.code for each in stored.warnings}
    pass_on(each for each in dict.fromkeys(again) if each.code in earlier)
    rows = np.zeros(len(star.time), bool)
    rows[stored.transitmask] = True
    return kept, rows & ~in_transit(stored.planets, star.time)
