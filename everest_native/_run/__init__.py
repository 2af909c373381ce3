"""From a star's name or files to its planets, in one call."""

from collections.abc import Iterable
from typing import Any

from .._base.limits import DEFAULT_NEIGHBORS
from .._base.types import NeighborsLike, PathLike
from .._base.warnings import issue
from .._io.host import Host
from .._search.options import FALSE_ALARM, MIN_PERIOD
from .options import check_options
from .results import RunResults
from .stars import execute


def run(
    targets: Any,
    output: PathLike,
    *,
    mission: str | None = None,
    seasons: int | Iterable[int] | None = None,
    cadence: str | None = None,
    model: str = "auto",
    neighbors: NeighborsLike = DEFAULT_NEIGHBORS,
    aperture: str = "auto",
    host: Host | None = None,
    min_period: float = MIN_PERIOD,
    max_period: float | None = None,
    false_alarm: float = FALSE_ALARM,
    fit: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> RunResults:
    """De-trend each season of a star, search them together, vet the signals, fit the planets, and write the results.

    `output` gets `index.html`, the tables of a campaign, each season's light curve and a report. A later call does
    only what is missing or has changed, and keeps the folder's other stars. Options not listed here are as in
    `detrend` and `search`.

    Parameters
    ----------
    targets
        A name such as "TOI 519" or "KIC 6922244", or a position; a pixel file, a light curve or a folder of those; a
        search result, collection or other object of lightkurve; or a list of any of these. Files are grouped by star.
        Names and positions need the extra `lightkurve`, and the network.
    mission
        "K2", "Kepler" or "TESS". For a name, by default that of its catalogue number, or else all three. For a table,
        as in `from_light_curve`.
    seasons
        For a name: which campaigns, quarters or sectors. By default, all.
    cadence
        For a name: "long", "short" or "fast". By default, Kepler's and K2's long cadence; and TESS's 2-minute file
        where there is one, or else its full frames.
    model
        "auto" takes nPLD, and jPLD for a star that varies too fast for it.
    host
        By default, from the TIC for a name, and otherwise from the headers. It is for one star only.
    fit
        Whether to fit the planet candidates.
    progress
        Whether to say what is being done, and how much will be downloaded. By default, on a terminal or in a notebook.

    Returns
    -------
    RunResults
        A season or star that fails gives a warning, and is listed there and on the page.

    Raises
    ------
    InputError
        If an option cannot be used; or if no star gives a result, as for an unknown name.
    EverestError
        If the archive does not answer, or `output` cannot be written.

    Examples
    --------
    >>> results = everest.run(paths[0], "out", fit=False)
    >>> str(results.candidates["verdict"][0])
    'planet candidate'
    """
    options = check_options(
        mission, seasons, cadence, model, neighbors, aperture, host, min_period, max_period, false_alarm, fit, seed,
        threads, progress,
    )  # fmt: skip
    results = execute(targets, output, options, print if options.talks else lambda text: None)
    issue(results.warnings)
    return results
