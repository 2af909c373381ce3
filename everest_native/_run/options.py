"""The options of a run, checked before anything is downloaded."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._archive.by_name import CADENCES, Wanted
from .._base.errors import InputError, integer
from .._base.missions import mission_named
from .._campaign.analysis import Analysis
from .._io.host import Host, parse_host
from .._model.options import NeighborChoice, Settings, parse_neighbors
from .._pixels.aperture import NAMED, ApertureChoice, parse_aperture
from .._search.options import Scope


@dataclass(frozen=True)
class Options:
    wanted: Wanted
    settings: Settings
    picks_model: bool
    neighbors: NeighborChoice
    aperture: ApertureChoice
    host: Host | None
    analysis: Analysis
    talks: bool


def check_options(
    mission: Any, seasons: Any, cadence: Any, model: Any, neighbors: Any, aperture: Any, host: Any, min_period: Any,
    max_period: Any, false_alarm: Any, fit: Any, seed: Any, threads: Any, progress: Any,
) -> Options:  # fmt: skip
    if cadence is not None and str(cadence).lower() not in CADENCES:
        raise InputError(f"cadence is {cadence!r}, but must be one of {', '.join(CADENCES)}")
    if not isinstance(aperture, str) or aperture.lower() not in NAMED:
        raise InputError(f"aperture is {aperture!r}, but must suit every season: one of {', '.join(NAMED)}")
    if seasons is not None:
        given = list(seasons) if np.iterable(seasons) and not isinstance(seasons, str) else [seasons]
        seasons = sorted({integer("a season", each, 0, 9999) for each in given})
    wanted = Wanted(None if mission is None else mission_named(mission), seasons, cadence and str(cadence).lower())
    picks = str(model).lower() == "auto"
    settings = Settings.check("nPLD" if picks else model, "auto", 3, threads, seed, None, progress, True)
    scope = Scope.check(min_period, max_period, false_alarm)
    watched = (sys.stdout is not None and sys.stdout.isatty()) or "ipykernel" in sys.modules
    return Options(
        wanted, settings, picks, parse_neighbors(neighbors, pooled=True), parse_aperture(aperture), parse_host(host),
        Analysis(scope, bool(fit), settings.seed, settings.threads, progress),
        watched if progress is None else progress,
    )  # fmt: skip
