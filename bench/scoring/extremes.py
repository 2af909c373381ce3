"""An eclipse that takes most of a star beside its equal, and fast rotators that are barely above the noise."""

from everest_native._sim import Companion, Field, Star, signals

from . import shapes, twins
from .run import Run
from .scenes import Blend, Simulated, guide_stars
from .twins import Case, Trial

_ECLIPSE = Trial("eclipse of 85 %", signals.eclipsing_binary(2308.1, 2.9, 0.2, 0.85), 5)
_ROTATIONS = [Trial(f"4-hour rotation of {size:.0%}", shapes.sine(0.167, size), 3) for size in (0.05, 0.2)]


def report(run: Run) -> None:
    field = Field(seed=21)
    pairs = [Star(201000100 + i, 13, None, (9, 11), [Companion(0.8 * i, 0.6 * i, 0)]) for i in (2, 3)]
    with guide_stars(field) as guides:
        cases = [Case(Simulated(field, star, guides, whole), [_ECLIPSE]) for star in pairs for whole in (False, True)]
        cases.append(Case(Blend(211492412, 211541097, (1, 2)), [_ECLIPSE]))  # Kp 12.3 and 12.1
        cases += [Case(Simulated(field, Star(201000200 + i, 20), guides), _ROTATIONS) for i in range(2)]
        twins.report(run, "Extremes", cases, with_lowest=True)
