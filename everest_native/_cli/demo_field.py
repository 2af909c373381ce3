"""A simulated K2 field, de-trended from its pixel files as a real one would be."""

import tempfile
from collections.abc import Iterator
from typing import NamedTuple

from .._api.detrend import detrend
from .._api.everest import Everest
from .._base.missions import K2
from .._planets.ephemeris import Planet
from .._sim import Field, Star, signals, write_field

_FIELD = Field(seed=1)
_PLANET = Planet(t0=2309.3, period=6.21, duration=0.12)
_BINARY = Planet(t0=2308.1, period=7.37, duration=0.2)
_NEIGHBORS = [Star(201000011 + i, magnitude) for i, magnitude in enumerate((11.6, 11.9, 12.3, 12.8))]
PLANET_DEPTH = 2e-3


class Example(NamedTuple):
    name: str  # of its files
    description: str
    star: Star
    masks: tuple[Planet, ...] = ()
    transit: Planet | None = None  # its depth is fitted
    quality_bitmask: int | None = None


def _padded(planet: Planet) -> Planet:
    """Long enough to cover the exposures that hold first and fourth contact."""
    return planet._replace(duration=planet.duration + _FIELD.step)


EXAMPLES = (
    Example(
        "planet_host",
        "faint planet host",
        Star(201000001, 15.0, signals.transit(*_PLANET, PLANET_DEPTH)),
        masks=(_padded(_PLANET),),
        transit=_PLANET,
    ),
    Example("spotted_star", "spotted star", Star(201000002, 12.5, signals.spots(9.4, 0.004))),
    Example(
        "eclipsing_binary",
        "saturated eclipsing binary",
        Star(201000003, 10.0, signals.eclipsing_binary(*_BINARY, 0.03)),
        masks=(_padded(_BINARY), _padded(_BINARY._replace(t0=_BINARY.t0 + _BINARY.period / 2))),
        quality_bitmask=K2.bad_bits & ~K2.outlier_bits,  # flags that judge by the flux also catch eclipses
    ),
)


def detrended_examples() -> Iterator[tuple[Example, Everest]]:
    # The pixel files are not kept: among real ones they could be taken for neighbours.
    with tempfile.TemporaryDirectory(prefix="everest-native-demo-") as folder:
        neighbors = write_field(folder, _FIELD, _NEIGHBORS)
        for example in EXAMPLES:
            (source,) = write_field(folder, _FIELD, [example.star])
            star = detrend(source, neighbors=neighbors, planets=example.masks, quality_bitmask=example.quality_bitmask)
            if example.transit:
                star.fit_transit(*example.transit)
            yield example, star
