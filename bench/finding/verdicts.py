"""The verdicts on planted planets over 10 sigma, and on eclipsing binaries that give themselves away by over 5."""

import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scoring import data, shapes, table
from scoring.run import Run
from scoring.scenes import Scene

from everest_native import Everest
from everest_native._sim import Companion, signals
from everest_native._sim.scene import Signal

from . import hosts, population, trials

_STRONG, _TELLTALE = (10.0, 40.0), (5.0, 10.0)  # sigma
_PERIODS = (1.0, 12.0)
_SEEDS = (310, 312, 314)  # a whole campaign, half a one, and a sector; 300 to 304 were tuned on
_REPEATS = 4  # for each real star
Verdict = tuple[str, str, str, str]  # what was planted, in what, the verdict, and the first test that failed


def _moved(planted: trials.Planted, phase: float, cycles: int, snr: float) -> Signal:
    """The same dips, `phase` later and in one of so many `cycles`, with the depth that `snr` has in all of them."""
    transit, planet = planted.transit, planted.transit.planet
    planet = planet._replace(t0=planet.t0 + phase * planet.period, period=cycles * planet.period)
    return trials.Planted(replace(transit, planet=planet, depth=transit.depth * snr / planted.strength), snr)


def _signal(kind: str, planted: trials.Planted, rng: np.random.Generator) -> Signal:
    telltale = rng.uniform(*_TELLTALE)
    if kind == "secondary":
        return signals.product(planted, _moved(planted, rng.choice([0.5, rng.uniform(0.3, 0.7)]), 1, telltale))
    if kind == "odd-even":  # each half has √2 times the error, and their difference twice
        return signals.product(planted, _moved(planted, 0, 2, 2 * telltale))
    return planted


def _verdict(star: Everest, planted: trials.Planted) -> tuple[str, str]:
    same = [c for c in star.search(threads=1) if c.period and planted.matches(c.t0, c.period, star.time)]
    if not same:
        return "not found", ""
    best = min(same, key=lambda c: c.verdict != "planet candidate")
    return best.verdict, next((name for name, test in best.tests.items() if test.passed is False), "")


def _planted_in(run: Run, host: Scene, sample: str, kinds: list[str], rng: np.random.Generator) -> Iterator[Verdict]:
    quiet = host.fit(shapes.steady, **run.tested).star
    for kind in kinds:
        planted = trials.draw(quiet, _PERIODS, rng, _STRONG)
        if planted.transit.depth < 0.05:  # or it would be no planet
            yield kind, sample, *_verdict(host.fit(_signal(kind, planted, rng), **run.tested).star, planted)


def _offset(run: Run, member: population.Member, rng: np.random.Generator) -> Iterator[Verdict]:
    """A star 1 to 2 pixels away is eclipsed. At 10 sigma the centroid of the lost light is good to 0.15 pixels."""
    angle, apart, fainter = rng.uniform([0, 1, 1], [2 * np.pi, 2, 4])

    def fit(signal: Signal | None) -> Everest:
        companion = Companion(apart * np.cos(angle), apart * np.sin(angle), fainter, signal)
        scene = replace(member.plain, star=replace(member.plain.star, companions=[companion]))
        return replace(member, plain=scene).fit(shapes.steady, **run.tested).star

    planted = trials.draw(fit(None), _PERIODS, rng, (1.5 * _STRONG[0], _STRONG[1]))  # the aperture loses some of it
    if (depth := planted.transit.depth * (1 + 10 ** (0.4 * fainter))) < 0.9:
        planted = planted._replace(transit=replace(planted.transit, depth=depth))
        yield "offset", "simulated", *_verdict(fit(planted), planted)


def _verdicts(run: Run, job: hosts.RealK2 | int) -> Iterator[Verdict]:
    rng = np.random.default_rng(zlib.crc32(str(job).encode()))
    if isinstance(job, hosts.RealK2):
        yield from _planted_in(run, job, "real K2", ["planet", "planet", "secondary", "odd-even"] * _REPEATS, rng)
        return
    for number, member in enumerate(population.members(job)):
        yield from _planted_in(run, member, "simulated", ["planet", ("secondary", "odd-even")[number % 2]], rng)
        yield from _offset(run, member, rng)


def report(run: Run, folder: Path) -> None:
    found = list(run.each(_verdicts, [*map(hosts.RealK2, (*data.LONE, hosts.FLARE_STAR)), *_SEEDS]))
    table.heading(
        "Verdicts", "Planted", "In", "Number", "Not found", "Planet candidates", "Others, by their first test"
    )
    for group in sorted({each[:2] for each in found}):
        counts = Counter(each[2:] for each in found if each[:2] == group)
        total, missed, passed = (
            counts.total(),
            counts.pop(("not found", ""), 0),
            counts.pop(("planet candidate", ""), 0),
        )
        others = ", ".join(f"{count} {verdict} ({test})" for (verdict, test), count in counts.most_common())
        table.row(*group, total, missed, passed, others)
