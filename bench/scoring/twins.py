"""Judges a scene with a signal against its quiet twin: the same pixels, aperture and masks, without the signal."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from everest_native import Everest
from everest_native._base.types import Floats
from everest_native._planets.ephemeris import Planet
from everest_native._sim.scene import Signal

from . import measures, shapes, table
from .run import Run
from .scenes import Scene


@dataclass(frozen=True)
class Trial:
    name: str
    signal: Signal
    slowest: float  # days; well beyond the signal's own time scale
    masked: tuple[Planet, ...] = ()
    fitted: tuple[Planet, float] | None = None  # a transit for `fit_transit`, and its undiluted depth


@dataclass(frozen=True)
class Case:
    scene: Scene
    trials: Sequence[Trial]

    def __str__(self) -> str:
        return str(self.scene)


class Score(NamedTuple):
    scene: str
    signal: str
    kept: float
    noise: float  # CDPP with the signal divided out, over the twin's
    lowest: float  # the least flux, over the median
    lowest_raw: float
    warnings: list[str]  # those that the twin lacks


class Quiet(NamedTuple):
    scene: str
    cdpp: float
    cdpp_plain: float  # without safeguards
    warnings: list[str]  # those that the safeguards add


def new_warnings(star: Everest, control: Everest) -> list[str]:
    """A warning whose figures alone differ is not new."""

    def words(text: str) -> str:
        return "".join(filter(str.isalpha, text))

    known = set(map(words, control.warnings))
    return [text for text in star.warnings if words(text) not in known]


def judge(run: Run, case: Case) -> Iterator[Score | Quiet]:
    scene = case.scene
    quiet, plain = run.both(lambda **options: scene.fit(shapes.steady, **options).star)
    yield Quiet(str(scene), measures.star_cdpp(quiet), measures.star_cdpp(plain), new_warnings(quiet, plain))
    twins: dict[Any, Everest] = {(quiet.aperture.tobytes(), ()): quiet}
    for trial in case.trials:
        star, factor = scene.fit(trial.signal, planets=trial.masked, **run.tested)
        key = (star.aperture.tobytes(), trial.masked)  # a strong signal can change the automatic aperture
        if key not in twins:
            twins[key] = scene.fit(shapes.steady, planets=trial.masked, aperture=star.aperture, **run.tested).star
        twin = twins[key]
        rows = measures.valid_rows(star, twin)
        share = measures.slope(star.fraw[rows] / twin.fraw[rows], factor[rows])  # of the aperture's light
        diluted = 1 + share * (factor - 1)
        yield _score(scene, trial.name, measures.kept(star, twin, trial.slowest), star, twin, diluted)
        if trial.fitted:
            planet, depth = trial.fitted
            twin = copy.deepcopy(twin)
            found = star.fit_transit(*planet).depth - twin.fit_transit(*planet).depth
            yield _score(scene, "its depth by `fit_transit`", found / (share * depth), star, twin, diluted)


def _score(scene: Scene, name: str, kept: float, star: Everest, twin: Everest, diluted: Floats) -> Score:
    rows = measures.valid_rows(star, twin)
    noise = measures.cdpp((star.flux / diluted)[rows]) / measures.cdpp(twin.flux[rows])
    lowest, raw = (float(flux[rows].min() / np.median(flux[rows])) for flux in (star.flux, star.fraw))
    return Score(str(scene), name, kept, noise, lowest, raw, new_warnings(star, twin))


def report(run: Run, title: str, cases: Sequence[Case], *, with_lowest: bool = False) -> None:
    extra = ("Lowest flux", "Lowest raw flux") * with_lowest
    table.heading(f"{title}, {run.title}", "Scene", "Signal", "Kept", "Noise over the twin's", *extra, "New warnings")
    quiet, scores = [], []
    for result in run.each(judge, cases):
        if isinstance(result, Quiet):
            quiet.append(result)
            continue
        scores.append(result)
        lowest = (f"{result.lowest:.3f}", f"{result.lowest_raw:.3f}") * with_lowest
        figures = (f"{result.kept:.3f}", f"{result.noise:.2f}", *lowest)
        table.row(result.scene, result.signal, *figures, "; ".join(result.warnings))
    if scores:
        shares = [score.kept for score in scores]
        print(f"\nKept: {min(shares):.3f} to {max(shares):.3f}. Noise: at most {max(s.noise for s in scores):.2f}.")
    table.heading("The quiet twins", "Scene", "CDPP, ppm", "Without safeguards", "Ratio", "New warnings")
    for name, ours, plain, warnings in quiet:
        table.row(name, f"{ours:.1f}", f"{plain:.1f}", f"{ours / plain:.3f}", "; ".join(warnings))
