"""Slow trends: those that the fit invents, and those of the star's that it must keep."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from everest_native import Everest
from everest_native._planets.ephemeris import Planet
from everest_native._sim import Field, Star, signals

from . import data, measures, shapes, table
from .run import Run
from .scenes import Fitted, Lone, Simulated, guide_stars

_PERIODS, _AMPLITUDE = (10, 20, 40), 0.01  # days; of the flux
_DEPTH = 10  # times the star's CDPP
_MAGNITUDES, _FAINT_FROM = (11.5, 12.5, 14, 15.5, 16.5, 17.5), 15


def _sine_kept(fitted: Fitted, twin: Everest) -> float:
    rows = measures.valid_rows(fitted.star, twin)
    return measures.slope(fitted.star.flux[rows] / twin.flux[rows], fitted.factor[rows])


def _dip_kept(star: Everest, twin: Everest, planet: Planet, depth: float) -> str:
    """Against the two days on either side. The step between those two is in units of the depth."""
    rows = measures.valid_rows(star, twin)
    lag, ratio = star.time[rows] - planet.t0, star.flux[rows] / twin.flux[rows]
    before, during, after = (ratio[(lag > a) & (lag < b)].mean() for a, b in ((-2.5, -0.5), (-0.5, 0.5), (0.5, 2.5)))
    return f"{((before + after) / 2 - during) / depth:.3f} ({(after - before) / depth:+.2f})"


def _real(run: Run, scene: Lone) -> Iterator[list[str]]:
    quiet, plain = run.both(lambda **options: scene.fit(shapes.steady, **options).star)
    fit = partial(scene.fit, **run.tested, **({} if scene.epic in data.BRIGHT else {"aperture": quiet.aperture}))
    rows = measures.valid_rows(quiet, plain)
    drifts = [measures.drift(quiet.time[rows], flux[rows]) for flux in (quiet.fraw, plain.flux, quiet.flux)]
    sines = [_sine_kept(fit(shapes.sine(period, _AMPLITUDE)), quiet) for period in _PERIODS]
    planet, depth = Planet(quiet.time[quiet.breakpoints[0]], 200.0, 1.0), _DEPTH * 1e-6 * plain.cdpp
    dip, mask = shapes.boxes(planet, depth), [planet._replace(duration=1.1)]
    masked = _dip_kept(fit(dip, planets=mask).star, fit(shapes.steady, planets=mask).star, planet, depth)
    unmasked = _dip_kept(fit(dip).star, quiet, planet, depth)
    yield [str(scene), *(f"{size:.2%}" for size in drifts), *(f"{kept:.3f}" for kept in sines), masked, unmasked]


def _simulated(run: Run, scene: Simulated) -> Iterator[tuple[Simulated, list[float]]]:
    (star, truth), (plain, _) = run.both(partial(scene.fit, scene.star.signal or shapes.steady))
    rows = measures.valid_rows(star, plain)
    errors = [(flux / truth)[rows] for flux in (star.fraw, plain.flux, star.flux)]
    yield scene, [float(measures.trend(star.time[rows], error, 8).std() / np.median(error)) for error in errors]


def report(run: Run) -> None:
    title = (
        f"Real stars, {run.title}: the drift over 25 days and more; what is kept of sines of {_AMPLITUDE:.0%}; and "
        f"what is kept of a one-day transit of {_DEPTH} times the CDPP at a breakpoint, with the step across it"
    )
    sines = (f"{period} days" for period in _PERIODS)
    table.heading(title, "EPIC", "Raw drift", "Without safeguards", "Drift", *sines, "Transit, masked", "Unmasked")
    for cells in run.each(_real, map(Lone, data.LONE)):
        table.row(*cells)

    title = (
        "Simulated stars, whose focus and plate scale change: the rms error of a spline with knots every 8 days, ppm"
    )
    table.heading(title, "Star", "Raw", "Without safeguards", "Slow error", "Ratio")
    groups: dict[str, list[list[float]]] = {}
    with ExitStack() as stack:
        scenes = []
        for field in (Field(seed=31), Field(seed=32, module=14, channel=46)):
            guides = stack.enter_context(guide_stars(field))
            for i, magnitude in enumerate(_MAGNITUDES):
                spots = signals.spots(12 + 4 * i, 0.005, i) if (i + field.seed) % 2 else None
                scenes.append(Simulated(field, Star(201000100 + i, magnitude, spots), guides))
        for scene, errors in run.each(_simulated, scenes):
            groups.setdefault("faint" if scene.star.magnitude > _FAINT_FROM else "bright", []).append(errors)
            _error_row(str(scene) + ", spotted" * bool(scene.star.signal), errors)
    for name, members in groups.items():
        _error_row(f"Median of the {name} ones", list(np.median(members, axis=0)))


def _error_row(name: str, errors: list[float]) -> None:
    table.row(name, *(f"{1e6 * error:.0f}" for error in errors), f"{errors[2] / errors[1]:.2f}")
