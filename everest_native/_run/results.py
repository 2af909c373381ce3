"""What `run` returns."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.tables import as_table
from .._base.warnings import CodedWarning
from .._campaign.pages import INDEX
from .._fitting import tables
from .._pages.render import StarView, render
from .._search import rows

if TYPE_CHECKING:
    from astropy.table import Table


class RunResults:
    """The stars of one call of `everest.run`. The files in the folder also list those of earlier calls.

    Attributes
    ----------
    page
        The path of `index.html`.
    seasons
        For each star's name, the paths of its light curves. `Everest`, `search` and `fit_planets` open them.
    errors
        A sentence for each season or star that failed.
    warnings
        Those about the run itself. Each star's own are on its page, and in `summary.csv`.
    """

    def __init__(
        self,
        folder: Path,
        views: list[StarView],
        seasons: dict[str, list[Path]],
        errors: list[str],
        warnings: list[CodedWarning],
    ) -> None:
        self._views, self.page, self.seasons, self.errors, self.warnings = (
            views,
            folder / INDEX,
            seasons,
            errors,
            warnings,
        )

    @property
    def candidates(self) -> "Table":
        """A row for each signal: `star`, `signal` and the columns of `Candidates.to_table`."""
        columns = {"star": str, "signal": int} | rows.COLUMNS | rows.LATER_COLUMNS
        return as_table(columns, self._signals(), rows.unit_of, {})

    @property
    def planets(self) -> "Table":
        """A row for each fitted planet: `star`, `signal` and the columns of `PlanetFit.to_table`."""
        fitted = [row | row["fit"] for row in self._signals() if "fit" in row]
        return as_table({"star": str, "signal": int} | tables.COLUMNS, fitted, tables.unit_of, {})

    def _signals(self) -> list[dict[str, Any]]:
        return [
            {"star": view.name, "signal": number} | row
            for view in self._views
            for number, row in enumerate(view.signals or (), 1)
        ]

    def _lines(self) -> list[str]:
        lines = []
        for view in self._views:
            count = len(view.signals or ())
            lines.append(f"{view.name}: {f'{count} signal' + 's' * (count > 1) if count else view.verdict}")
            for row in view.signals or ():
                when = f"P = {row['period']:.5f} d" if row["period"] else f"at {row['t0']:.4f}"
                lines.append(f"  {row['verdict']}: {when}, {1e6 * row['depth']:,.0f} ppm, snr {row['snr']:.1f}")
                lines += [f"    {tables.summary(row['fit']).partition(': ')[2]}"] if "fit" in row else []
            lines += [f"  rotation: {period:.4g} d"] if (period := view.rotation.get("rotation_period")) else []
            lines += [f"  warnings, which the page explains: {', '.join(view.codes)}"] * bool(view.codes)
        return lines

    def __repr__(self) -> str:
        return "\n".join([f"<RunResults in {self.page.parent.name}>", *self._lines()])

    def _repr_html_(self) -> str:
        return "".join(
            render("notebook.html", name=view.name, star=view.without_files(), root="") for view in self._views
        )
