"""The planets and the transit mask that a new fit takes over from one of our result files."""

from collections.abc import Sequence

import numpy as np

from .._base.notes import note
from .._base.types import Bools
from .._planets.ephemeris import Planet, in_transit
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
    for text in stored.warnings:  # a doubt about an ephemeris lasts as long as it does
        if any(text.startswith(f"the planet's t0, {planet.t0:g},") for planet in kept):
            note(text)
    rows = np.zeros(len(star.time), bool)
    rows[stored.transitmask] = True
    return kept, rows & ~in_transit(stored.planets, star.time)
