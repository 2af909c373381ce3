"""A supernova, an eclipse or irregular variability in a real faint star, on a galaxy or beside it."""

from everest_native._planets.ephemeris import Planet

from . import data, shapes, twins
from .run import Run
from .scenes import Host
from .twins import Case, Trial

_SUPERNOVA = Trial("supernova of 50 %", shapes.outburst(2335, 18, 0.5), 40)
_ECLIPSE = Trial("eclipse of 10 %", shapes.boxes(Planet(1.55, 3.1, 0.12), 0.1), 40)
_WALKS = [Trial(f"random walk of 5 %, seed {seed}", shapes.random_walk(0.05, 10, seed), 40) for seed in range(100, 106)]


def report(run: Run) -> None:
    cases = [
        Case(Host(data.FAINT, 0), [_SUPERNOVA]),
        Case(Host(data.FAINT, 1), [_SUPERNOVA, _ECLIPSE, *_WALKS[:4]]),
        Case(Host(data.FAINT, 1, offset=(0, 1)), _WALKS[4:]),
        Case(Host(data.FAINT, 0, offset=(0, 1)), [_SUPERNOVA]),
    ]
    twins.report(run, "Hosts", cases)
