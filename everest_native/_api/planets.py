"""The posterior of a star's planets."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import NDArray

from .._base.atomic import replacing
from .._base.convert import as_path
from .._base.errors import InputError, integer, naming
from .._base.tables import as_table
from .._base.types import PathLike, PlanetsLike, SeasonsLike
from .._base.warnings import CodedWarning, collecting_warnings, issue, table_meta
from .._fitting import tables
from .._fitting.fit import fit
from .._fitting.outcome import Outcome
from .._io.fits_reader import peek
from .._io.host import Host, parse_host
from .._model.options import thread_count
from .._planets.ephemeris import parse_planets
from .._result.seasons import star_name
from .._search.candidate import Candidate, planets_among
from .candidates import Candidates
from .seasons import opened

if TYPE_CHECKING:
    from astropy.table import Table

    from .._plots.figure import Pages

_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".tex": None}


class PlanetFit:
    """The result of `everest.fit_planets`. It can be pickled.

    Attributes
    ----------
    samples
        A structured array of shape (samples, planets), with a field for each parameter of the table. For example,
        `samples["radius_ratio"][:, 0]` are those of the first planet. They are NaN for one that is not detected.
    converged
        Whether every chain is 50 autocorrelation times long, with 1,000 independent samples in all.
    independent_samples
        The number of samples over the longest autocorrelation time, before they were thinned.
    warnings
        Every warning about the fit: each a `str` with a `code`.
    """

    samples: NDArray[Any]

    def __init__(self, outcome: Outcome, warnings: list[CodedWarning]) -> None:
        self._outcome, self.warnings, self.samples = outcome, warnings, outcome.samples.copy()
        self.converged, self.independent_samples = outcome.converged, outcome.independent

    def __repr__(self) -> str:
        rows = tables.planet_rows(self._outcome)
        lines = [f"<PlanetFit of {self._outcome.name}: {len(rows)} planet{'s' * (len(rows) != 1)}>"]
        return "\n  ".join(lines + [tables.summary(row) for row in rows])

    def to_table(self) -> "Table":
        """A row for each planet, in the order in which they were given.

        Returns
        -------
        astropy.table.Table
            The median of `period`, `t0`, `radius_ratio`, `impact`, `duration`, `density`, `radius` and others, each
            with half its 68 % interval as `NAME_err`. What is unknown is masked.
        """
        return self._table(tables.COLUMNS, tables.planet_rows(self._outcome))

    def transit_times(self) -> "Table":
        """A row for each transit that the data show well enough to time.

        Returns
        -------
        astropy.table.Table
            `planet` is the row in `to_table`, and `number` counts from its `t0`. `time`, `time_err` and `late` are in
            days; `late` is the time less that of the linear ephemeris.
        """
        return self._table(tables.TIME_COLUMNS, tables.time_rows(self._outcome))

    def write(self, path: PathLike) -> Path:
        """Write the table of planets.

        Parameters
        ----------
        path
            Its ending chooses the format: .csv, .ecsv with units, or .tex for a paper.

        Returns
        -------
        pathlib.Path
            Where it was written.
        """
        path = as_path(path)
        if (ending := path.suffix.lower()) not in _FORMATS:
            raise InputError(f"{path}: the name of this table must end in .csv, .ecsv or .tex")
        if peek(path):
            raise InputError(f"{path}: this is a FITS file, which a table may not replace. Write to another name")
        text = io.StringIO()
        if kind := _FORMATS[ending]:
            self.to_table().write(text, format=kind)
        with replacing(path) as stream:
            stream.write((text.getvalue() if kind else tables.latex(self._outcome)).encode())
        return path

    @overload
    def report(self, path: PathLike) -> Path: ...
    @overload
    def report(self, path: None = None) -> "Pages": ...
    def report(self, path: PathLike | None = None) -> "Path | Pages":
        """Write a page for each planet: the folded model, the residuals, the transit times and a corner plot.

        Parameters
        ----------
        path
            A PDF, or a PNG with the pages one below another.

        Returns
        -------
        pathlib.Path
            Where it was written. Without a path, the pages, which a notebook shows.
        """
        from .._plots.figure import save_or_show
        from .._plots.planets import planet_pages

        return save_or_show(lambda: planet_pages(self._outcome, self.warnings), path)

    def _repr_html_(self) -> str:
        from .._pages.notebook import planets_html

        return planets_html(self._outcome.name, tables.planet_rows(self._outcome), self.warnings)

    def _table(self, columns: dict[str, type], rows: list[dict[str, Any]]) -> "Table":
        outcome = self._outcome
        meta = {"target": outcome.name, "time_offset": outcome.time_offset, "band": outcome.band}
        return as_table(columns, rows, tables.unit_of, meta | table_meta(self.warnings))


def fit_planets(
    stars: SeasonsLike,
    candidates: Sequence[Candidate] | Candidate | PlanetsLike,
    host: Host | None = None,
    seed: int = 0,
    *,
    threads: int | None = None,
    progress: bool | None = None,
) -> PlanetFit:
    """Sample the posterior of a star's planets, with the spacecraft's motion and the star's variability marginalised.

    Orbits are circular. Depths and radii are corrected for each season's `crowding`, and include its error.

    Parameters
    ----------
    stars
        One star's seasons, as for `search`: results of `detrend`, or any light curves.
    candidates
        One candidate or several, or (t0, period, duration) triples in days. Of a search's whole result, the planet
        candidates and single events are fitted. t0 must be right to about a duration, also at the ends of the data.
    host
        Its density and limb darkening are priors, and its radius gives the planets'. By default, the star's own.
    seed
        For the sampler. The same seed gives the same result.
    threads
        By default, all cores up to 16. The result does not depend on it.
    progress
        Whether to show a progress bar. By default, on a terminal.

    Returns
    -------
    PlanetFit
        A planet that is under 5 sigma gets an upper limit and a warning.

    Raises
    ------
    InputError
        If a planet has no transit in the data or would orbit inside its host, or the seasons are of different stars.

    Examples
    --------
    >>> fit = everest.fit_planets(star, [(2309.3, 6.21, 0.12)], host=everest.Host(radius=0.9))
    >>> round(float(fit.to_table()["period"][0]), 2)
    6.21
    """
    count, host, seed = thread_count(threads), parse_host(host), integer("seed", seed, 0, 2**63)
    planets, others = planets_among(candidates) if isinstance(candidates, Candidates) else (candidates, [])
    given = parse_planets([planets] if isinstance(planets, Candidate) else planets)
    records = [star._consistent() for star in opened(stars)]
    name = star_name(records)
    with naming(name), collecting_warnings() as warnings:
        outcome = fit(records, given, parse_planets(others), host, seed, count, progress)
    issue(warnings, name)
    return PlanetFit(outcome, warnings)
