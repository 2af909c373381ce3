"""Plots of planted transits: the depth that is kept, and the share that is found."""

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.types import Floats, PathLike
from .figure import BLUE, RED, present

_BINS = 21  # odd, so that D/D0 = 1 lies in the middle of one
_RANGES = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0)  # either side of 1


def _half_range(runs: Table) -> float:
    """Wide enough for most runs, so that a few faint stars do not squeeze the rest into one bin."""
    spread = 2 * np.percentile(np.abs(np.r_[runs["recovered"], runs["control"]] - 1), 70)
    return next((half for half in _RANGES if half >= spread), _RANGES[-1])


def _draw(axes: Axes, ratios: Floats, edges: Floats, color: str, name: str, side: str) -> None:
    counts = np.histogram(ratios, edges)[0]
    axes.stairs(counts, edges, color=color, fill=True, alpha=0.2)
    axes.stairs(counts, edges, color=color, label=name)
    note = f"{name}\nmedian {np.median(ratios):.3f}"
    if outside := len(ratios) - counts.sum():
        note += f"\n{outside} of {len(ratios)} off the scale"
    axes.text(0.02 if side == "left" else 0.98, 0.96, note, color=color, ha=side, va="top", transform=axes.transAxes)


def histograms(table: Table, path: PathLike | None) -> Figure:
    """A row for each depth, with the unmasked runs on the left and the masked on the right."""
    depths = sorted(set(table["depth"]), reverse=True)
    maskings = sorted(set(table["masked"].tolist()))

    def draw(figure: Figure) -> None:
        stars = len(set(table["source"]))
        figure.suptitle(
            f"{len(table) // len(maskings)} planets planted in {stars} star{'s' * (stars > 1)}", fontsize=10
        )
        grid = figure.subplots(len(depths), len(maskings), sharey="row", squeeze=False)
        for depth, pair in zip(depths, grid, strict=True):
            runs = table[table["depth"] == depth]
            edges = 1 + _half_range(runs) * np.linspace(-1, 1, _BINS + 1)
            for masked, axes in zip(maskings, pair, strict=True):
                chosen = runs[runs["masked"] == masked]
                _draw(axes, np.asarray(chosen["recovered"]), edges, BLUE, "recovered", "left")
                _draw(axes, np.asarray(chosen["control"]), edges, RED, "control", "right")
                axes.axvline(1, color="0.3", linewidth=0.6, linestyle="--")
                axes.set(xlim=edges[[0, -1]], title=f"D₀ = {depth:g}, {'masked' if masked else 'not masked'}")
                axes.locator_params(axis="x", nbins=5)
                axes.locator_params(axis="y", integer=True, nbins=4)
            pair[0].set(ylabel="Runs", ylim=(0, 1.4 * max(pair[0].get_ylim()[1], 1)))
        for axes in grid[-1]:
            axes.set_xlabel("D / D₀")

    return present(draw, 4 * len(maskings), 0.6 + 2.1 * len(depths), path)


def completeness_map(cells: Table, path: PathLike | None) -> Figure:
    """`cells` is from `Injections.completeness`. Each gives its counts, since few planets say little."""
    (periods, columns), (depths, rows) = (np.unique(cells[name], return_inverse=True) for name in ("period", "depth"))
    shares = np.full((len(depths), len(periods)), np.nan)
    shares[rows, columns] = 100 * cells["completeness"]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        image = axes.imshow(shares, origin="lower", aspect="auto", vmin=0, vmax=100, cmap="Blues")
        figure.colorbar(image, label="Found and passed by the vetting (%)")
        for row, column, cell in zip(rows, columns, cells, strict=True):
            color = "white" if cell["completeness"] > 0.55 else "black"
            axes.text(column, row, f"{cell['passed']} of {cell['planted']}", color=color, ha="center", va="center")
        axes.set_xticks(range(len(periods)), [f"{period:g}" for period in periods])
        axes.set_yticks(range(len(depths)), [f"{1e6 * depth:,g}" for depth in depths])
        axes.set(xlabel="Period (days)", ylabel="Depth (ppm)", title="Completeness of a blind search")

    return present(draw, max(4.5, 2 + 0.7 * len(periods)), max(3, 1 + 0.4 * len(depths)), path)
