"""Shallow transits and a large pulsation in the lone real stars."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from everest_native import Everest
from everest_native._planets.ephemeris import Planet

from . import data, measures, shapes, table
from .run import Run
from .scenes import Lone

_PERIOD = 2.137  # days; far from a multiple of the six hours between thruster firings
_DEPTH = 3  # times the noise, which is too shallow for the clipping of outliers to shield


def transits(scene: Lone, *, masked_too: bool = True, **options: Any) -> dict[str, float]:
    """Transit noise is the scatter of a depth over the share of it that is kept, so absorbing signal gains nothing."""
    quiet = scene.fit(shapes.steady, **options).star
    time, rows = quiet.time, measures.valid_rows(quiet)
    scatter = measures.depth_scatter(time[rows], quiet.flux[rows], time[0])
    planet, depth = Planet(time[0] + 0.7, _PERIOD, measures.TRANSIT), _DEPTH * scatter
    centres, signal = np.arange(planet.t0, time[-1], _PERIOD), shapes.boxes(planet, depth)

    def kept(star: Everest, twin: Everest) -> float:
        both = measures.valid_rows(star, twin)
        ours, theirs = (measures.box_depths(time[both], each.flux[both], centres) for each in (star, twin))
        return float(np.median(ours - theirs) / depth)

    unmasked = kept(scene.fit(signal, **options).star, quiet)
    figures = {"CDPP": measures.star_cdpp(quiet), "Kept unmasked": unmasked, "depth_kept": quiet.depth_kept}
    if masked_too:
        options["planets"] = [planet._replace(duration=1.2 * planet.duration)]
        figures["Kept masked"] = kept(scene.fit(signal, **options).star, scene.fit(shapes.steady, **options).star)
    return figures | {"Transit noise": 1e6 * scatter / unmasked}


def pulsation(scene: Lone, **options: Any) -> dict[str, float]:
    quiet = scene.fit(shapes.steady, **options).star
    star, factor = scene.fit(shapes.sawtooth, **options)
    rows = measures.valid_rows(star, quiet)
    return {
        "CDPP when quiet": measures.cdpp(quiet.flux[rows]),
        "With the pulsation divided out": measures.cdpp(star.flux[rows] / factor[rows]),
        "Amplitude kept": measures.slope(np.log(star.flux[rows] / quiet.flux[rows]), np.log(factor[rows])),
        "Cadences kept": rows.sum() / measures.valid_rows(quiet).sum(),
    }


def _compare(run: Run, scene: Lone) -> Iterator[tuple[str, list[float]]]:
    ours, plain = run.both(lambda **options: transits(scene, masked_too=False, **options))
    yield str(scene), [x for key in ("CDPP", "Transit noise") for x in (ours[key], plain[key], ours[key] / plain[key])]


def report(run: Run) -> None:
    """What the safeguards cost a lone star."""
    versus = ("Without safeguards", "Ratio")
    table.heading(f"Lone real stars, {run.title}", "EPIC", "CDPP, ppm", *versus, "Transit noise, ppm", *versus)
    rows = []
    for name, figures in run.each(_compare, map(Lone, data.LONE)):
        rows.append(figures)
        table.row(name, *(f"{figure:.5g}" for figure in figures))
    if rows:
        table.row("Median", *(f"{figure:.5g}" for figure in np.median(rows, axis=0)))
