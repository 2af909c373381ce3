"""Injection and recovery: how much of a transit's depth survives the de-trending."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from tqdm import tqdm

from .._api.neighbors import neighbors_of
from .._base.convert import as_days, as_floats
from .._base.errors import InputError, integer, naming
from .._base.limits import DEFAULT_NEIGHBORS
from .._base.types import ApertureLike, BitmaskLike, BreakpointsLike, NeighborsLike, PixelSource, PlanetsLike
from .._base.warnings import CodedWarning, issue
from .._model.fit import fit
from .._model.loading import load
from .._model.options import NeighborChoice, Settings, parse_neighbors
from .._pixels.aperture import ApertureChoice, parse_aperture
from .._planets.ephemeris import Planet, parse_planets
from .._result.record import Record
from .recovery import Recovery
from .result import Injections
from .trials import FEWEST_DURATIONS_IN_A_PERIOD, Plan, Run, runs

_DURATION = 0.1  # days
_MAP_PERIODS = (1.3, 3.3, 8.3, 21.0)  # days; none is a small multiple of K2's thruster cycle


def inject(
    sources: PixelSource | Iterable[PixelSource],
    *,
    depths: float | Sequence[float] = (1e-2, 1e-3, 1e-4),
    trials: int = 1,
    period: float | Sequence[float] | None = None,
    duration: float | None = None,
    search: bool = False,
    model: str = "nPLD",
    neighbors: NeighborsLike = DEFAULT_NEIGHBORS,
    aperture: ApertureLike = "auto",
    planets: PlanetsLike = (),
    breakpoints: BreakpointsLike = "auto",
    pld_order: int = 3,
    threads: int | None = None,
    seed: int = 0,
    safeguards: bool = True,
    quality_bitmask: BitmaskLike = None,
    progress: bool | None = None,
) -> Injections:
    """Plant limb-darkened transits in stars' pixels, de-trend, and measure their depths. No file is written.

    Each planet is de-trended twice from scratch, with its transits unmasked and masked, which gives
    `recovered` = D/D0. `control` is the same for the transit planted after de-trending, so it shows the
    noise of the measurement alone. The two share that noise, and `kept` = 1 + recovered - control is
    largely free of it. A star costs 1 + 2 × depths × periods × trials fits. Options not listed here are `detrend`'s.

    Parameters
    ----------
    sources
        A target pixel file, an EVEREST file or a lightkurve target pixel file, or a list of them. One of
        several that cannot be used is skipped with a warning.
    depths
        At mid-transit, as fractions of the flux.
    trials
        Planets for each star, depth and period.
    period
        Days: one, or a list. By default each is drawn from 3 to 10 days, or less for under 30 days of data. With
        `search` the default is 1.3, 3.3, 8.3 and 21.
    duration
        Days. By default 0.1, or with `search` that of a central transit of the Sun.
    search
        Search each unmasked run blind, for a map of completeness. The masked runs are then left out.
    neighbors
        As for `detrend`, except that a list may include the sources: no star is its own neighbour.
    planets
        Real planets, masked in every run and left out of the measurement.
    seed
        Also draws the ephemerides. A star's own do not depend on the other sources.
    progress
        Whether to show a progress bar. By default, on a terminal.

    Returns
    -------
    Injections
        With `table`, `summary()`, `plot()` and `skipped`; after a search, `completeness()` and `plot_completeness()`.

    Examples
    --------
    >>> runs = everest.inject(paths[1], depths=[1e-3], period=[2.0], search=True)
    >>> share = runs.completeness()["completeness"][0]
    """
    settings = Settings.check(model, breakpoints, pld_order, threads, seed, quality_bitmask, False, safeguards)
    plan = _check_plan(depths, trials, period, duration, search)
    sources = _listed(sources)
    if not sources:
        raise InputError("sources is empty, but must hold at least one pixel file")
    mask, wanted, known = parse_aperture(aperture), parse_neighbors(neighbors), parse_planets(planets)

    rows: list[tuple[Any, ...]] = []
    skipped: list[str] = []
    each = len(plan.maskings) * len(plan.depths) * len(plan.periods) * plan.trials
    with tqdm(total=each * len(sources), unit="run", disable=None if progress is None else not progress) as bar:
        for number, source in enumerate(sources):
            try:
                clean, stored = _clean_fit(source, mask, wanted, known, settings)
                star, found = clean.photometry, []
                issue(clean.warnings, star.label)
                with naming(star.label):
                    for run, outcome in runs(clean, stored, plan, settings, abs(star.target.id or number)):
                        found.append((number, star.target.name, *run, 1 + run.recovered - run.control, *outcome))
                        bar.update()
                rows += found
            except InputError as error:
                if not rows and number == len(sources) - 1:  # there is no result to save
                    raise
                skipped.append(str(error))
                issue([CodedWarning("star_failed", str(error))], "skipped")
                bar.update(each * (number + 1) - bar.n)
    names = ["source", "star", *Run._fields, "kept", *(Recovery._fields if plan.search else ())]
    return Injections(Table(rows=rows, names=names), skipped)


def _listed(sources: Any) -> list[PixelSource]:
    several = isinstance(sources, Iterable) and not isinstance(sources, str) and not hasattr(sources, "hdu")
    return list(sources) if several else [sources]


def _check_plan(depths: Any, trials: Any, period: Any, duration: Any, search: Any) -> Plan:
    fractions = as_floats("depths", depths).ravel().tolist()
    if not fractions or not all(1e-7 <= depth <= 0.9 for depth in fractions):
        raise InputError(f"depths is {depths!r}, but must be fractions of the flux from 1e-7 to 0.9")
    if not isinstance(search, bool | np.bool_):
        raise InputError(f"search is {search!r}, but must be True or False")
    if duration is not None or not search:
        duration = _positive_days("duration", _DURATION if duration is None else duration)
    periods: Sequence[float | None] = _MAP_PERIODS if search else [None]
    if period is not None:
        periods = [_positive_days("period", each) for each in as_days("period", period).ravel().tolist() or [period]]
    unique = tuple(dict.fromkeys(fractions)), tuple(dict.fromkeys(periods))
    plan = Plan(*unique, integer("trials", trials, 1), duration, bool(search))
    for each in filter(None, periods):
        if each < FEWEST_DURATIONS_IN_A_PERIOD * plan.duration_at(each):
            raise InputError(
                f"period is {each:g}, but must be at least {FEWEST_DURATIONS_IN_A_PERIOD} times the duration, "
                f"{plan.duration_at(each):.3g} days"
            )
    return plan


def _positive_days(name: str, value: Any) -> float:
    days = as_days(name, value)
    if days.shape != () or not 0 < days < math.inf:
        raise InputError(f"{name} is {value!r}, but must be a positive number of days")
    return float(days)


def _clean_fit(
    source: PixelSource, aperture: ApertureChoice, wanted: NeighborChoice, planets: Sequence[Planet], settings: Settings
) -> tuple[Record, Record | None]:
    """The star without planted transits, whose pixels and neighbours serve every run; and its earlier result."""
    loaded = load(source, aperture, settings.quality_bitmask)
    if (own := loaded.star.path) and wanted.files:
        others = tuple(each for each in wanted.files if not isinstance(each, Path) or each.resolve() != own.resolve())
        wanted = NeighborChoice(min(wanted.count, len(others)), files=others, pooled=wanted.pooled)
    return fit(loaded, neighbors_of(loaded, wanted, settings), planets, settings), loaded.stored
