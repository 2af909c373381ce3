"""A simulated campaign of lone stars, which have no leak to cure: the safeguards must do them no harm."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from everest_native._base.types import Floats
from everest_native._sim import Field, Star, signals
from everest_native._sim.scene import Signal

from . import measures, shapes, table
from .run import Run
from .scenes import Simulated, guide_stars
from .twins import new_warnings

_KINDS = ("quiet", "spots", "planet", "binary", "pulsator", "quiet", "spots", "flares", "contact binary", "RR Lyrae")
_MEASURES = ("Error", "Error within 3 days", "Transit noise")
_WORSE = 1.1  # another seed alone moves a bright star's transit noise by about this factor


class _Member(NamedTuple):
    number: int
    field: Field
    guides: tuple[Path, ...]

    def __str__(self) -> str:
        return f"{_KINDS[self.number % len(_KINDS)]} #{self.number}"


class _Verdict(NamedTuple):
    name: str
    kind: str
    ratios: Floats  # (_MEASURES) with over without safeguards
    warnings: list[str]


def _draw(kind: str, rng: np.random.Generator) -> Signal:
    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    start, seed = 2307 + rng.random(), int(rng.integers(2**31))
    match kind:
        case "spots":
            return signals.spots(between(0.5, 30), between(1e-3, 0.03), seed)
        case "planet":
            return signals.transit(start, between(1, 15), between(0.07, 0.2), between(3e-4, 0.015))
        case "binary":
            return signals.eclipsing_binary(start, between(1, 12), between(0.1, 0.3), between(0.02, 0.5))
        case "pulsator":  # δ Scuti to γ Doradus
            period, size = between(0.05, 1.5), between(5e-4, 0.02)
            return signals.product(*(shapes.sine(period * between(0.7, 1.3), size / k) for k in (1, 2, 3)))
        case "flares":
            flares = signals.flares(start + rng.uniform(0, 75, 25), [between(3e-3, 0.3) for _ in range(25)])
            return signals.product(flares, signals.spots(between(0.5, 5), 0.01, seed))
        case "contact binary":
            return signals.contact_binary(between(0.25, 0.8), between(0.05, 0.5))
        case "RR Lyrae":
            return signals.rr_lyrae(between(0.3, 0.8), between(0.3, 1.0), seed)
    return shapes.steady


def _judge(run: Run, member: _Member) -> Iterator[_Verdict]:
    rng, kind = np.random.default_rng([41, member.number]), _KINDS[member.number % len(_KINDS)]
    magnitude = rng.uniform(11, 18)
    scene = Simulated(member.field, Star(201001000 + member.number, magnitude), member.guides)
    (star, truth), (plain, _) = run.both(partial(scene.fit, _draw(kind, rng)))
    rows = measures.valid_rows(star, plain)
    time, curves = star.time[rows], [(each.flux / truth)[rows] for each in (star, plain)]
    # An unflagged cosmic ray is a spike in both fits, and would drown any difference between them.
    inliers = np.any([measures.inliers(curve - median_filter(curve, 7), 6) for curve in curves], axis=0)
    figures = []
    for each, curve in zip((star, plain), curves, strict=True):
        error = curve[inliers] / np.median(curve)
        fast = error - measures.trend(time[inliers], error, 3)
        figures.append([error.std(), fast.std(), measures.depth_scatter(time[inliers], error) / each.depth_kept])
    yield _Verdict(f"{member}, Kp {magnitude:.1f}", kind, np.divide(*figures), new_warnings(star, plain))


def report(run: Run) -> None:
    field = Field(seed=41, cadences=run.cadences)
    title = (
        f"Lone simulated stars of {run.cadences} cadences, {run.title}, against the truth: with over without "
        f"safeguards. Those that are worse, with a ratio over {_WORSE}, or have a new warning"
    )
    table.heading(title, "Star", *_MEASURES, "New warnings")
    verdicts = []
    with guide_stars(field, run.neighbors) as guides:
        for verdict in run.each(_judge, (_Member(number, field, guides) for number in range(run.stars))):
            verdicts.append(verdict)
            if verdict.warnings or verdict.ratios.max() > _WORSE:
                table.row(verdict.name, *(f"{ratio:.3f}" for ratio in verdict.ratios), "; ".join(verdict.warnings))
    table.heading("Median ratio, worst ratio, and stars made worse", "Kind", "Stars", *_MEASURES, "Worse", "Warned")
    for kind in (*dict.fromkeys(_KINDS), "all"):
        if group := [verdict for verdict in verdicts if kind in (verdict.kind, "all")]:
            ratios = np.array([verdict.ratios for verdict in group])
            cells = (f"{np.median(each):.3f}, {each.max():.3f}, {np.sum(each > _WORSE)}" for each in ratios.T)
            warned = sum(bool(verdict.warnings) for verdict in group)
            table.row(kind, len(group), *cells, np.sum(ratios.max(axis=1) > _WORSE), warned)
