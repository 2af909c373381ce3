"""Whole campaigns: a folder of target pixel files in, a catalogue out."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from .._base.limits import DEFAULT_NEIGHBORS
from .._base.types import BitmaskLike, BreakpointsLike, PathLike
from .._base.warnings import CodedWarning, issue
from .._model.options import Settings

if TYPE_CHECKING:
    from astropy.table import Table
    from distributed import Client
    from distributed.deploy.cluster import Cluster


def campaign(
    folder: PathLike,
    output: PathLike,
    *,
    model: str = "nPLD",
    neighbors: int = DEFAULT_NEIGHBORS,
    aperture: str = "auto",
    planets: PathLike | None = None,
    hosts: PathLike | None = None,
    breakpoints: BreakpointsLike = "auto",
    pld_order: int = 3,
    seed: int = 0,
    safeguards: bool = True,
    quality_bitmask: BitmaskLike = None,
    compare: PathLike | Sequence[PathLike] | None = None,
    dvs: bool = False,
    search: bool | Mapping[str, float | None] = False,
    fit: bool = False,
    pixels: bool = True,
    workers: int | None = None,
    scheduler: "str | Client | Cluster | None" = None,
    progress: bool | None = None,
) -> "Table":
    """De-trend every star in `folder`, apply their CBVs, and write the light curves, a summary and pages to `output`.

    Each star's `flux` is what `detrend` gives it alone. A later call continues an interrupted one, and
    redoes only the stars that changed files or options affect. Options not listed here are as in `detrend`.

    Parameters
    ----------
    neighbors
        How many to choose for each star from `folder`.
    aperture
        "auto", "pipeline", "threshold" or "all".
    planets
        A table of ID, t0, period and duration. Those transits are masked.
    hosts
        A table of the stars' radii, densities and so on, such as rows of the TIC. Each gives its star's `Host`.
    compare
        A folder of K2SFF or K2SC light curves, or several. Such files in `folder` are always compared.
    dvs
        Whether to write each star's data validation summary, a PDF.
    search
        Whether to find and vet each star's transits, for `candidates.csv` and a report for each star that has any.
        A dict gives the options of `Everest.search`, such as `{"min_period": 1}`.
    fit
        Whether to search and then run `fit_planets` on the planet candidates, for `planets.csv`, `transit_times.csv`
        and further pages of each report.
    pixels
        False writes light curves alone, 0.3 MB each. Each star is then searched as it is fitted, so another
        `search` fits it again.
    workers
        How many of this machine's cores to use. By default, all.
    scheduler
        A Dask scheduler's address, a `distributed.Client` or a cluster object, to run there instead. Its workers
        must see both folders at the same paths.
    progress
        Whether to show progress bars. By default, on a terminal.

    Returns
    -------
    astropy.table.Table
        The summary. A star that failed has the reason in `error`, and one `EverestWarning` counts those stars. Each
        star's own warnings are in `warnings`.

    Raises
    ------
    InputError
        If an option, a table or `folder` cannot be used.
    EverestError
        If `output` cannot be written or is in use by another run, or the cluster is lost.

    Examples
    --------
    >>> files = everest.example_field("sector", mission="TESS")
    >>> summary = everest.campaign("sector", "results", model="jPLD", pixels=False)
    >>> len(summary)
    12
    """
    from . import run, state, summary  # here, since every worker imports this package and needs little of it

    output = run.absolute("output", output)
    stars = run.execute(
        run.absolute("folder", folder),
        output,
        settings=Settings.check(model, breakpoints, pld_order, 1, seed, quality_bitmask, progress, safeguards),
        neighbors=neighbors,
        aperture=aperture,
        planets=planets,
        hosts=hosts,
        compare=compare,
        dvs=dvs,
        search=search,
        fit=fit,
        pixels=pixels,
        workers=workers,
        scheduler=scheduler,
        say=lambda warning: issue([warning], stacklevel=6),
    )
    if failed := [star for star in stars if star.error]:
        text = f"{len(failed)} of {len(stars)} stars failed. The first is {failed[0].file}: {failed[0].error}"
        issue([CodedWarning("star_failed", text)], str(output / state.SUMMARY))
    return summary.read_table(output, stars)
