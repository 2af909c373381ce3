"""The verdicts that rest on the pixels and on several seasons.

Jobs with an even number were tuned on, and those with an odd one were not.
"""

import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scoring import data, shapes, table
from scoring.run import Run
from scoring.scenes import Scene, Simulated

import everest_native as everest
from everest_native._search.candidate import Candidate
from everest_native._sim import Companion, Field, Star, signals

from . import hosts, trials

_LONE_SNR, _BINARY_SNR, _PLANET_SNR = (12.0, 100.0), (12.0, 40.0), (12.0, 60.0)
_SIMULATED = 60  # stars, beside the real ones
_FIELDS = (
    Field(cadences=1800),
    Field(cadences=1300, mission="TESS", campaign=15, gaps=((620, 680),)),
    Field(cadences=4400, mission="Kepler", campaign=4, gaps=((1450, 1500), (2900, 2950))),
)


class Case(NamedTuple):
    sample: str
    stars: list[everest.Everest]
    planted: trials.Planted
    apart: float = 0.0  # pixels from the target


def _simulated(number: int, rng: np.random.Generator, field: Field) -> Simulated:
    """Without neighbours, which is the harder case. Every third has spots."""
    spots = signals.spots(rng.uniform(2, 20), rng.uniform(0.001, 0.01), number) if rng.random() < 1 / 3 else None
    star = Star(201004000 + number, rng.uniform(11.5, 15.5) - 2 * (field.mission == "TESS"), spots)
    return Simulated(replace(field, seed=400 + number), star, ())


def _fit(run: Run, scene: Scene, signal: signals.Signal) -> everest.Everest:
    own = scene.star.signal if isinstance(scene, Simulated) else None
    return scene.fit(signals.product(signal, own) if own else signal, **run.tested).star


def _scene(number: int, rng: np.random.Generator, real_k2: int) -> tuple[str, Scene]:
    """The cutouts come first, then so many turns for each real K2 star, then the simulated ones."""
    cutouts, real = data.cutouts(), [*data.LONE, hosts.FLARE_STAR] * real_k2
    if number < len(cutouts):
        return "TESS cutouts", hosts.Cutout(cutouts[number])
    if number < len(cutouts) + len(real):
        return "real K2", hosts.RealK2(real[number - len(cutouts)])
    return "simulated", _simulated(number, rng, _FIELDS[number % len(_FIELDS)])


def _lone(run: Run, number: int, rng: np.random.Generator) -> Case | None:
    """A transit of 3 to 10 hours, all of which has data."""
    sample, scene = _scene(number, rng, 6)
    quiet = _fit(run, scene, shapes.steady)
    time, duration = quiet.time[quiet.good], rng.uniform(3, 10) / 24
    seen = np.searchsorted(time, time + duration) - np.searchsorted(time, time - duration)
    t0 = rng.choice(time[seen > 0.8 * 2 * duration / np.median(np.diff(time))])
    planted = trials.sized(quiet, t0, 1e3, duration, rng.uniform(0, 0.7), np.exp(rng.uniform(*np.log(_LONE_SNR))))
    too_deep = planted.transit.depth > 0.1 * np.nan_to_num(quiet.crowding, nan=1)
    return None if too_deep else Case(sample, [_fit(run, scene, planted)], planted)


def _beside(run: Run, number: int, rng: np.random.Generator) -> Case | None:
    """Eclipses of a planet's shape and without a secondary, so that only the pixels can tell."""
    sample, scene = _scene(number, rng, 0)
    angle, apart, fainter = rng.uniform([0, 1, 1], [2 * np.pi, 3, 4])
    row, column = apart * np.sin(angle), apart * np.cos(angle)

    def fit(signal: signals.Signal) -> everest.Everest:
        if isinstance(scene, Simulated):
            pair = replace(scene.star, companions=[Companion(column, row, fainter, signal)])
            return _fit(run, replace(scene, star=pair), shapes.steady)
        assert isinstance(scene, hosts.Cutout)
        return _fit(run, replace(scene, offset=(row, column)), signal)

    quiet = fit(shapes.steady)
    planted = trials.draw(quiet, (1.0, 8.0), rng, _BINARY_SNR, honest=True)
    if isinstance(scene, Simulated):  # the depth is to be the companion's own
        share = 1 - np.median(fit(np.zeros_like).fraw[quiet.good]) / np.median(quiet.fraw[quiet.good])
        planted = planted._replace(transit=replace(planted.transit, depth=planted.transit.depth / max(share, 1e-9)))
    return Case(sample, [fit(planted)], planted, apart) if planted.transit.depth < 0.5 else None


def _seasons(run: Run, number: int, rng: np.random.Generator) -> Case:
    """Every fourth star is Kepler's. TESS's sectors follow each other, and a fifth of them are missing."""
    scene, count = _simulated(number, rng, _FIELDS[2 if number % 8 < 2 else 1]), rng.integers(6, 18)
    numbers = np.sort(rng.choice(count + count // 4 * (scene.field.mission == "TESS"), count, replace=False))
    scenes = [replace(scene, field=replace(scene.field, campaign=scene.field.campaign + int(n))) for n in numbers]
    period, impact, quiet = rng.uniform(10, 50), rng.uniform(0, 0.8), _fit(run, scenes[0], shapes.steady)
    duration = 0.0758 * period ** (1 / 3) * np.sqrt(1 - impact**2)
    events = count * np.ptp(quiet.time) / period
    one = trials.sized(quiet, quiet.time[400], 1e3, duration, impact, rng.uniform(*_PLANET_SNR) / np.sqrt(events))
    planet = one.transit.planet._replace(t0=quiet.time[0] + period * rng.random(), period=period)
    planted = one._replace(transit=replace(one.transit, planet=planet, depth=min(one.transit.depth, 0.02)))
    return Case(f"simulated {scene.field.mission}", [_fit(run, each, planted) for each in scenes], planted)


_Maker = Callable[[Run, int, np.random.Generator], Case | None]


def case(make: _Maker, folder: Path, run: Run, number: int) -> Case | None:
    kept = folder / f"{make.__name__.strip('_')}-{number}.pickle"
    if not kept.exists():
        kept.write_bytes(pickle.dumps(make(run, number, np.random.default_rng([len(make.__name__), number]))))
    found: Case | None = pickle.loads(kept.read_bytes())
    return found


def _outcome(make: _Maker, folder: Path, run: Run, number: int) -> Iterator[tuple[str, bool, str, int]]:
    if (made := case(make, folder, run, number)) is None:
        return
    planet, time = made.planted.transit.planet, np.hstack([star.time for star in made.stars])

    def same(c: Candidate) -> bool:
        if make is _lone:
            return c.period is None and abs(c.t0 - planet.t0) < planet.duration
        return any(made.planted.matches(c.t0, period, time) for period in c.periods or filter(None, [c.period]))

    best = next(filter(same, everest.search(made.stars, threads=1)), None)
    failed = [name for name, test in best.tests.items() if test.passed is False] if best else ["not found"]
    yield made.sample, number % 2 == 0, failed[0] if failed else "passed", number


def _report(make: _Maker, title: str, count: int, run: Run, folder: Path) -> None:
    found = list(run.each(partial(_outcome, make, folder), range(count)))
    table.heading(title, "Stars", "Tuned on", "Planted", "Not found", "Passed", "Stopped, by their first test")
    for group in sorted({each[:2] for each in found}):
        counts = Counter(each[2] for each in found if each[:2] == group)
        total, missed, passed = counts.total(), counts.pop("not found", 0), counts.pop("passed", 0)
        table.row(*group, total, missed, passed, ", ".join(f"{n} {test}" for test, n in counts.most_common()))
    usual = Counter(each[2] for each in found).most_common(1)[0][0]
    print(f"\nThose that are not '{usual}':", ", ".join(f"{n} {test}" for *_, test, n in found if test != usual))


lone = partial(_report, _lone, "Lone transits on the target", 77 + 42 + _SIMULATED)
beside = partial(_report, _beside, "Binaries 1 to 3 pixels from the target", 77 + _SIMULATED)
seasons = partial(_report, _seasons, "Planets of 10 to 50 days in 6 to 17 seasons", 40)
