"""CPU seconds of one pass on one thread. The rivals take turns, so a busy machine slows all."""

import warnings
from collections.abc import Callable
from pathlib import Path
from time import process_time

import numpy as np
from scoring import data, table
from scoring.run import Run

import everest_native as everest
from everest_native._sim import Field, Star, simulate

from . import peer

_QUIET = (211541097, 211987102, data.FAINT)  # without a signal; one that is worth judging still costs a second pass
_TURNS = 3
_SHORTEST = 0.3
_DURATIONS = np.geomspace(0.04, 0.28, 7)  # days, for gerbls


def _best(*calls: Callable[[], object]) -> list[float]:
    seconds = np.zeros((_TURNS, len(calls)))
    for turn, column in np.ndindex(seconds.shape):
        start = process_time()
        calls[column]()
        seconds[turn, column] = process_time() - start
    return list(seconds.min(axis=0))


def _beside_peers(star: everest.Everest) -> tuple[object, ...]:
    import gerbls

    time, flat = peer.flattened(star, 0.75)
    longest, errors = np.ptp(time) / 2, np.full(len(time), np.std(flat))
    ours, tls, fast = _best(
        lambda: star.search(_SHORTEST, threads=1),
        lambda: peer.least_squares(time, flat, _SHORTEST, longest),
        lambda: gerbls.run_bls(time, flat, errors, _SHORTEST, longest, list(_DURATIONS)),
    )
    return star.id, f"{ours:.2f}", f"{tls:.1f}", f"{fast:.2f}", f"{tls / ours:.1f}"


def _four_years(seed: int) -> tuple[object, ...]:
    """White noise at Kepler's long cadence, with a gap between the quarters."""
    import gerbls

    time = 130 + np.arange(0, 1460, 0.0204336)
    time = time[(time - 130) % 90 > 2]
    flux, errors = np.random.default_rng(seed).normal(1, 2e-4, len(time)), np.full(len(time), 2e-4)
    star, longest = everest.from_light_curve((time, flux, errors), mission="Kepler", crowding=1), np.ptp(time) / 2
    ours, fast = _best(
        lambda: star.search(_SHORTEST, longest, threads=1),
        lambda: gerbls.run_bls(time, flux, errors, _SHORTEST, longest, list(_DURATIONS)),
    )
    return seed, f"{ours:.2f}", f"{fast:.2f}", f"{ours / fast:.1f}"


def _with_more_cadences(run: Run) -> None:
    """The same 25 days of short cadence, summed in thirties and in threes."""
    observed, stars = simulate(Field(seed=3, cadences=36_000, short_cadence=True), Star(201000001, 12.0)), []
    for count in (30, 3):
        time, cube = (each.reshape(-1, count, *each.shape[1:]).mean(axis=1) for each in (observed.time, observed.flux))
        stars.append(everest.detrend_arrays(time, cube, **run.tested))
    few, many = _best(*(lambda star=star: star.search(threads=1) for star in stars))
    table.heading("Ten times the cadences", "Cadences", "Seconds", "Cadences", "Seconds", "Ratio")
    table.row(len(stars[0].time), f"{few:.2f}", len(stars[1].time), f"{many:.2f}", f"{many / few:.1f}")


def report(run: Run, folder: Path) -> None:
    warnings.simplefilter("ignore", everest.EverestWarning)
    stars = [everest.detrend(data.star_file(epic), neighbors=data.bright_files(epic), **run.tested) for epic in _QUIET]
    rows = [_beside_peers(star) for star in stars]  # first, since gerbls prints as it goes
    title = f"CPU seconds, the best of {_TURNS}. The peers start from a flat curve, and stop at half of its length"
    table.heading(title, "Star", "Ours", "transitleastsquares", "gerbls", "transitleastsquares over ours")
    for row in rows:
        table.row(*row)
    rows = [_four_years(seed) for seed in range(3)]
    table.heading("Four years without a signal, to half the span", "Seed", "Ours", "gerbls", "Ratio")
    for row in rows:
        table.row(*row)
    _with_more_cadences(run)
