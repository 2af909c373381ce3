"""A small seeded population: every loud dimming is reported with the right kind, and nothing else as a planet."""

import numpy as np
import pytest

import everest_native as everest
from everest_native._sim import Field, Star, signals, simulate

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
KINDS = ("planet", "two planets", "short period", "timing", "binary", "lone dips", "nothing")


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def dips(kind, rng, first):
    """The signals, and the verdict and period that each must get; for a single event, its time."""

    def train(period, depth=None, late=0.0):
        duration = 0.0758 * period ** (1 / 3) * between(rng, 0.6, 1.2)
        t0 = first + period * rng.random()
        plain = signals.transit(t0, period, duration, depth or between(rng, 2e-3, 2e-2))
        return lambda time: plain(time - late * duration * np.sin(0.8 * np.rint((time - t0) / period)))

    period = between(rng, 1.5, 3.5)
    if kind == "lone dips":
        times = first + 1 + 5 * (np.arange(4) + rng.uniform(0.2, 0.8, 4))
        made = [signals.transit(time, 1e3, between(rng, 0.15, 0.4), 3e-3 * 1.8**i) for i, time in enumerate(times)]
        return made, [("single event", time) for time in times]
    if kind == "binary":
        return [signals.eclipsing_binary(first + 1, period, 0.12, between(rng, 0.02, 0.4))], [
            ("eclipsing binary", period)
        ]
    periods = {"two planets": [period, 1.43 * period], "short period": [period / 13], "nothing": []}.get(kind, [period])
    return [train(each, late=kind == "timing") for each in periods], [("planet candidate", each) for each in periods]


@pytest.mark.parametrize("number", range(2 * len(KINDS)))
def test_a_drawn_star_is_judged_rightly(number, tmp_path):
    rng = np.random.default_rng([24, number])
    field = Field(seed=number, cadences=1100, **({"mission": "TESS", "campaign": 15} if number % 2 else {}))
    first = field.instrument.known_season[1]
    made, expected = dips(KINDS[number % len(KINDS)], rng, first)
    spots = signals.spots(between(rng, 0.6, 15), between(rng, 1e-3, 1e-2), number)
    flares = signals.flares(first + rng.uniform(0, 22, 5), 0.02 * rng.random(5))
    own = [[], [spots], [flares]][rng.integers(3)]
    star = Star(201000001, 12.0 - 3 * (number % 2), signals.product(*made, *own))
    found = everest.detrend(
        simulate(field, star).write(tmp_path), model=rng.choice(["rPLD", "jPLD"]), threads=1
    ).search()

    passed = sorted((c.verdict, c.period or c.t0) for c in found if c.verdict != "artefact")
    assert [verdict for verdict, _ in passed] == [verdict for verdict, _ in expected]
    for (verdict, value), (_, truth) in zip(passed, expected, strict=True):
        if verdict == "single event":
            assert value == pytest.approx(truth, abs=0.02)
        else:  # a binary may be given half its period
            assert min(abs(value / truth - 1), abs(2 * value / truth - 1) + (verdict != "eclipsing binary")) < 0.01
