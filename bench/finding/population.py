"""Simulated stars of every kind, without planets. Each seed gives a field and its stars."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scoring.scenes import Fitted, Simulated, guide_stars

from everest_native._sim import Field, Star, signals
from everest_native._sim.scene import Signal

STARS_IN_FIELD = 25
_GUIDES = 2


@dataclass(frozen=True)
class Member:
    """`plain` has the star's own variability as its signal."""

    kind: str
    plain: Simulated

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        own = self.plain.star.signal
        return self.plain.fit(signals.product(signal, own) if own else signal, **options)


def _active(number: int, field: Field, rng: np.random.Generator) -> tuple[str, list[Signal]]:
    if number % 2:
        return "fast rotator", [signals.spots(*np.exp(rng.uniform(*np.log([[0.2, 0.003], [1, 0.04]]))), number)]
    count, first = round(field.step * field.cadences), field.instrument.known_season[1]
    sizes = np.minimum(5e-4 / rng.random(count), 1)
    flares = signals.flares(first + count * rng.random(count), sizes, rng.uniform(0.01, 0.06))
    return "flare star", [signals.spots(rng.uniform(1, 10), 0.005, number), flares]


def members(seed: int, active: bool = False) -> Iterator[Member]:
    """Of five fields, two are whole K2 campaigns, two are half as long, and one is a TESS sector.

    With `active`, all stars rotate in under a day, or flare about daily with energies from a power law.
    """
    rng = np.random.default_rng([23, seed])
    field = Field(seed=seed, cadences=3600 if seed % 5 < 2 else 1800, roll=rng.uniform(0.6, 1.5), trend=0.003)
    if seed % 5 == 4:
        field = replace(field, mission="TESS", campaign=15, cadences=1300, gaps=((620, 680),))
    with guide_stars(field, _GUIDES) as guides:
        for number in range(STARS_IN_FIELD):
            kind = ("quiet", "quiet", "quiet", "spotted", "flaring")[number % 5]
            period, size = np.exp(rng.uniform(*np.log([[0.7, 0.001], [20, 0.02]])))
            own = [signals.spots(period, size, number)] * (kind != "quiet")
            if kind == "flaring":
                times = field.instrument.known_season[1] + field.step * rng.uniform(0, field.cadences, 10)
                own.append(signals.flares(times, size * rng.random(10)))
            if active:
                kind, own = _active(number, field, rng)
            magnitude = rng.uniform(11, 17) - 2 * (field.mission == "TESS")
            star = Star(201003000 + number, magnitude, signals.product(*own) if own else None)
            yield Member(kind, Simulated(field, star, guides))
