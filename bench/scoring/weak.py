"""Transits of the target that are too shallow for the safeguards to find, in K2 blends that are drawn at random."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from everest_native._planets.ephemeris import Planet
from everest_native._sim import Companion, Field, Star

from . import data, measures, shapes, table
from .run import Run
from .scenes import Blend, Scene, Simulated, guide_stars

_SCENES, _DEPTH = 40, 5e-4  # of each kind; of the target's own light
_SIZE, _RADIUS = 11, 2.8  # pixels: the simulated stamp, and the aperture around each star
_ONE_MODULE = data.BRIGHT[:3], data.BRIGHT[3:]  # only such stars move alike, as a real pair does
_OFFSETS = ((0, 1), (1, 1), (0, 2), (1, 2), (2, 2), (0, 3), (1, 3))


def _real(rng: np.random.Generator) -> Scene:
    target, other = rng.choice(_ONE_MODULE[int(rng.random() < 0.25)], 2, replace=False).tolist()
    rows, columns = (rng.permutation(_OFFSETS[rng.integers(len(_OFFSETS))]) * rng.choice([-1, 1], 2)).tolist()
    return Blend(target, other, (rows, columns))


def _simulated(rng: np.random.Generator, stack: ExitStack) -> tuple[Scene, dict[str, Any]]:
    """Every second one has an aperture around both stars."""
    field, place = Field(seed=int(rng.integers(10**6))), rng.uniform(1, 3.5) * np.exp(2j * np.pi * rng.random())
    star = Star(
        201000100, rng.uniform(11.5, 14), None, (_SIZE, _SIZE), (Companion(place.real, place.imag, rng.uniform(-1, 2)),)
    )
    rows, columns = np.indices(star.shape) - _SIZE // 2
    both = np.minimum(np.hypot(rows, columns), np.abs(columns + 1j * rows - place)) < _RADIUS
    return Simulated(field, star, stack.enter_context(guide_stars(field))), {
        "aperture": both
    } if rng.random() < 0.5 else {}


def _kept(run: Run, case: tuple[str, int]) -> Iterator[tuple[str, float]]:
    kind, number = case
    rng = np.random.default_rng([run.seed, number])
    with ExitStack() as stack:
        scene, options = (_real(rng), {}) if kind.startswith("Real") else _simulated(rng, stack)
        if kind.endswith("alone"):
            scene = replace(scene, offset=None) if isinstance(scene, Blend) else scene
        transits = shapes.boxes(Planet(rng.uniform(0, 2), rng.uniform(2, 5), measures.TRANSIT), _DEPTH)
        star, quiet = (scene.fit(signal, **run.tested, **options).star for signal in (transits, shapes.steady))
    yield kind, measures.kept(star, quiet, 3)


def report(run: Run) -> None:
    title = f"Unmasked transits of {1e6 * _DEPTH:.0f} ppm, {run.title}, seed {run.seed}"
    table.heading(title, "Stars", "Kept 0.9 to 1.1", "Median", "Extremes")
    for kind in ("Simulated pairs", "Real pairs", "Real stars alone"):
        kept = np.array([share for _, share in run.each(_kept, ((kind, number) for number in range(_SCENES)))])
        within = f"{np.sum(np.abs(kept - 1) <= 0.1)} of {len(kept)}"
        table.row(kind, within, f"{np.median(kept):.3f}", f"{kept.min():.2f}, {kept.max():.2f}")
