"""Blends and hosts of other stars, offsets and signals. Those of `report_unseen` had no part in any tuning."""

import numpy as np

from everest_native._planets.ephemeris import Planet
from everest_native._sim import signals

from . import data, shapes, twins
from .run import Run
from .scenes import Blend, Host
from .twins import Case, Trial

_CAMPAIGN_5, _CAMPAIGN_18 = 2307.0, 3419.0  # their first days
_ROTATOR = 211983544  # campaign 18, Kp 17.4, with spots and flares of its own


def _trials(start: float, size: float) -> list[Trial]:
    """For a campaign from the day `start`. `size` is the depth of a transit that is too shallow to be clipped."""
    rng = np.random.default_rng(3)
    flares = signals.flares(start + rng.uniform(1, 49, 12), size * rng.uniform(10, 100, 12), decay=0.05)
    small, large = Planet(start + 1.9, 4.71, 0.15), Planet(start + 0.8, 3.37, 0.13)
    return [
        Trial("flares", flares, 5),
        Trial(
            f"masked transit of {size:.2%}", shapes.exposed_transit(small, size), 5, (small._replace(duration=0.19),)
        ),
        Trial(f"transit of {8 * size:.2%}", shapes.exposed_transit(large, 8 * size), 5, fitted=(large, 8 * size)),
        Trial(f"5-day spots of {15 * size:.2%}", signals.spots(5.3, 15 * size, seed=2), 40),
        Trial(f"contact binary of {50 * size:.1%}", signals.contact_binary(0.371, 50 * size), 5),
    ]


def report(run: Run) -> None:
    bright, faint = _trials(_CAMPAIGN_5, 3e-4), _trials(_CAMPAIGN_5, 4e-3)
    transient = Trial("transient of 100 %", shapes.outburst(_CAMPAIGN_5 + 45, 5, 1.0), 40)
    long = Planet(_CAMPAIGN_5 + 2.6, 6.83, 0.21)

    def few(depth: float) -> list[Trial]:
        return [Trial(f"11 transits of {depth:.1%}", shapes.exposed_transit(long, depth), 5)]

    cases = [
        Case(Blend(211906824, 211987102, (0, 3)), few(0.01)),
        Case(Blend(211492412, 211541097, (2, 2)), few(0.005)),
        Case(Host(data.FAINT, 3, offset=(1, 1), blur=1.1), few(0.05)),
        Case(Blend(211987102, 211906824, (2, -1)), bright),
        Case(Blend(211987102, 211906824, (-2, -2), other_varies=True), _trials(_CAMPAIGN_5, 1e-3)),
        Case(Blend(211562654, 211492412, (-2, 0)), _trials(_CAMPAIGN_5, 6e-4)),
        Case(Blend(211987102, 211906824, (2, -1), neighbors=False), bright),
        Case(Host(data.FAINT, 2, offset=(-1, 0), blur=1.4), [*faint, transient]),
        Case(Host(data.FAINT, 0.5, blur=1.4, neighbors=False), [*faint, transient]),
        Case(Host(_ROTATOR, 1, blur=0.8, neighbors=False), _trials(_CAMPAIGN_18, 6e-3)),
    ]
    twins.report(run, "Held out", cases)


def report_unseen(run: Run) -> None:
    def trials(size: float) -> list[Trial]:
        planet = Planet(_CAMPAIGN_5 + 1.1, 5.19, 0.17)
        return [
            Trial(f"transit of {size:.1%}", shapes.exposed_transit(planet, size), 5),
            Trial(f"binary of {10 * size:.0%}", signals.eclipsing_binary(_CAMPAIGN_5 + 0.9, 3.61, 0.22, 10 * size), 5),
            Trial(f"10-hour pulsation of {size:.1%}", shapes.sine(0.417, size), 5),
            Trial(f"4.6-day rotation of {2 * size:.1%}", shapes.sine(4.63, 2 * size), 40),
            Trial(f"outburst of {20 * size:.0%}", shapes.outburst(_CAMPAIGN_5 + 52, 4, 20 * size), 40),
        ]

    cases = [
        Case(Blend(211906824, 211987102, (-2, 2)), trials(0.012)),
        Case(Blend(211541097, 211492412, (3, 0)), trials(0.004)),
        Case(Blend(211492412, 211562654, (1, -2), other_varies=True), trials(0.006)),
        Case(Host(data.FAINT, 1.5, offset=(0, -1), blur=1.2), trials(0.05)),
    ]
    twins.report(run, "Unseen", cases)
