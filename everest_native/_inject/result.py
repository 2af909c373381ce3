"""The outcome of an injection test."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from .._base.errors import InputError
from .._base.types import Floats, PathLike
from .._search.candidate import PLANET, SINGLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATIOS = ("recovered", "control", "kept")
_RESAMPLES = 1000


@dataclass(frozen=True, eq=False)
class Injections:
    """What `inject` found. `recovered`, `control` and `kept` are depths over the planted depth, D/D0.

    Attributes
    ----------
    table
        One row for each run: source, star, depth, masked, t0, period, duration, transits and the three ratios. After a
        search also `found`, `snr` and `verdict`.
    skipped
        Why each source that has no rows could not be used.
    """

    table: Table
    skipped: list[str]

    def summary(self) -> Table:
        """For each depth, unmasked and masked: the median of each ratio, and its bootstrap error.

        Returns
        -------
        astropy.table.Table
            The errors are NaN for fewer than three runs.
        """
        rows = []
        for depth in sorted(set(self.table["depth"]), reverse=True):
            for masked in sorted(set(self.table["masked"].tolist())):
                runs = self.table[(self.table["depth"] == depth) & (self.table["masked"] == masked)]
                medians = [x for name in _RATIOS for x in median_and_error(np.asarray(runs[name]))]
                rows.append((depth, masked, len(runs), *medians))
        figures = [name + suffix for name in _RATIOS for suffix in ("", "_err")]
        summary = Table(rows=rows, names=["depth", "masked", "runs", *figures])
        for name in figures:
            summary[name].format = ".4f"
        return summary

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The histograms of D/D0. With a `path` the figure is saved there; otherwise it is a pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each depth.
        """
        from .._plots.injections import histograms

        return histograms(self.table, path)

    def completeness(self) -> Table:
        """How many of the planted planets the search found, over all stars.

        Returns
        -------
        astropy.table.Table
            A row for each period and depth: how many were `planted`, `found` and also `passed` by the vetting, and
            the share that passed as `completeness`.
        """
        if "found" not in self.table.colnames:
            raise InputError("these runs were not searched. Call inject with search=True")
        rows = []
        for runs in self.table.group_by(["period", "depth"]).groups:
            passed = int(np.isin(runs["verdict"], (PLANET, SINGLE)).sum())
            rows.append((*runs["period", "depth"][0], len(runs), runs["found"].sum(), passed, passed / len(runs)))
        table = Table(rows=rows, names=["period", "depth", "planted", "found", "passed", "completeness"])
        table["completeness"].format = ".2f"
        return table

    def plot_completeness(self, path: PathLike | None = None) -> "Figure":
        """The map of `completeness` in period and depth. `path` is as for `plot`.

        Returns
        -------
        matplotlib.figure.Figure
            Each cell gives its counts.
        """
        from .._plots.injections import completeness_map

        return completeness_map(self.completeness(), path)


def median_and_error(values: Floats) -> tuple[float, float]:
    """The error is NaN for fewer than three values, which say too little about their spread."""
    if len(values) < 3:
        return float(np.median(values)), math.nan
    random = np.random.default_rng(0)
    medians = [np.median(random.choice(values, len(values))) for _ in range(_RESAMPLES)]
    return float(np.median(values)), float(np.std(medians))
