"""Two real stars in one aperture, of which one varies."""

from everest_native._planets.ephemeris import Planet

from . import shapes, twins
from .run import Run
from .scenes import Blend
from .twins import Case, Trial

_PAIR = (211541097, 211562654)  # Kp 12.1 and 12.8
_ECLIPSE = Trial("eclipse of 1 %", shapes.boxes(Planet(0.65, 1.3, 0.26), 0.01), 3)
_TRIALS = (
    Trial("transit of 500 ppm", shapes.boxes(Planet(1.0685, 2.137, 0.125), 5e-4), 3),
    _ECLIPSE,
    Trial("3-hour pulsation of 0.1 %", shapes.sine(0.131, 1e-3), 3),
    Trial("2-day rotation of 1 %", shapes.sine(2.03, 0.01), 40),
    Trial("11-day rotation of 0.3 %", shapes.sine(11, 3e-3), 80),
)


def report(run: Run) -> None:
    cases = [Case(Blend(*_PAIR, offset), _TRIALS) for offset in (None, (0, 1), (1, 3))]
    twins.report(run, "Blends", [*cases, Case(Blend(*_PAIR, (1, 3), other_varies=True), [_ECLIPSE])])
