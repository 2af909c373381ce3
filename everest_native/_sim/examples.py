"""The stars that the manual's examples and the demo run on."""

from .._planets.ephemeris import Planet
from . import signals
from .scene import Companion, Field, Star

PLANET, PLANET_DEPTH = Planet(t0=2309.3, period=6.21, duration=0.12), 6e-4
BINARY = Planet(t0=2308.1, period=7.37, duration=0.2)

_K2_STARS = (
    Star(201000001, 13.2, signals.product(signals.spots(11.3, 0.001), signals.transit(*PLANET, PLANET_DEPTH))),
    Star(201000002, 13.4, signals.spots(9.4, 0.004)),
    Star(201000003, 13.6, signals.eclipsing_binary(*BINARY, 0.03)),
    Star(201000004, 14.0, signals.rr_lyrae(0.53, 0.6)),
    Star(201000005, 13.3, companions=[Companion(1.6, -0.9, 4.5, signals.transit(2308.8, 4.43, 0.11, 0.08))]),
    *(Star(201000006 + i, round(11.6 + 0.14 * i, 2)) for i in range(10)),
)
_TESS_STARS = (
    Star(1, 10.5, signals.transit(1713.1, 3.72, 0.11, 4e-3), (11, 11), [Companion(2.0, 1.0, 1.0)]),
    Star(2, 11.5, signals.spots(2.6, 0.01), (11, 11)),
    *(Star(3 + i, round(9 + 0.25 * i, 2), shape=(11, 11)) for i in range(10)),
)
FIELDS = {
    "K2": (Field(seed=1), _K2_STARS),
    "TESS": (
        Field(seed=1, mission="TESS", campaign=15, cadences=1250, gaps=((610, 660),), subtract_sky=False),
        _TESS_STARS,
    ),
}
