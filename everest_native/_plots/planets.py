"""A page for each fitted planet."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from .._base.timeline import time_label
from .._base.types import Floats
from .._fitting.outcome import FittedPlanet, Outcome
from .._fitting.tables import as_text, planet_rows, rounded
from .bins import draw_bins
from .curves import draw_points
from .figure import BLUE, GREY, RED, house_style, new_figure, plain

_PAGE = 8.27, 11.69  # inches, A4
# The name, its label and a factor.
_LISTED = (
    ("period", "Period, days", 1), ("t0_bjd", "t₀, BJD", 1), ("radius_ratio", "Radius ratio", 1),
    ("radius", "Radius, Earths", 1), ("impact", "Impact parameter", 1), ("duration", "Duration, hours", 24),
    ("depth", "Undiluted depth, ppm", 1e6), ("density", "Stellar density, Suns", 1),
    ("secondary_depth", "Secondary eclipse, ppm", 1e6),
)  # fmt: skip
_CORNER = (
    ("t0", "t₀, minutes", 1440), ("period", "Period, seconds", 86400), ("radius_ratio", "Radius ratio", 1),
    ("impact", "Impact", 1), ("duration", "Duration, h", 24), ("density", "Density", 1), ("u1", "u₁", 1),
)  # fmt: skip
_CELLS = 24  # across each panel of the corner plot


def planet_pages(outcome: Outcome, warnings: Sequence[str]) -> list[Figure]:
    with house_style():
        if not outcome.planets:
            (page := new_figure(*_PAGE)).suptitle(f"{plain(outcome.name)}: no planet was fitted", fontsize=11)
            return [page]
        return [_page(outcome, row, warnings) for row in planet_rows(outcome)]


def _page(outcome: Outcome, row: dict[str, Any], warnings: Sequence[str]) -> Figure:
    planet, page = outcome.planets[row["planet"]], new_figure(*_PAGE)
    page.suptitle(f"{plain(outcome.name)}, planet {row['planet']}: snr {planet.snr:.1f}", fontsize=11)
    halves = page.add_gridspec(2, height_ratios=[2, 3])
    top, bottom = page.add_subfigure(halves[0]), page.add_subfigure(halves[1])
    panels = top.subplot_mosaic([["fold", "text"], ["fold", "text"], ["residuals", "times"]])
    _draw_fold(panels["fold"], panels["residuals"], planet)
    _draw_times(panels["times"], planet, outcome.time_offset)
    lines = [f"{label:<23}{as_text(parts)}" for name, label, factor in _LISTED if (parts := rounded(row, name, factor))]
    if row["t0_bjd"] is None:
        lines.insert(1, f"{'t₀, days':<23}{as_text(rounded(row, 't0'))}")
    if planet.detected:
        lines.append(
            f"{'Independent samples':<23}{outcome.independent:,.0f}" + ", not converged" * (not outcome.converged)
        )
        _draw_corner(bottom, outcome.samples[:, row["planet"]])
    lines += ["", *(line for each in warnings for line in textwrap.wrap(plain(f"Warning: {each}"), 64))][:12]
    panels["text"].axis("off")
    panels["text"].text(0, 1, "\n".join(lines), va="top", family="monospace", fontsize=6.5, in_layout=False)
    return page


def _draw_fold(axes: Axes, below: Axes, planet: FittedPlanet) -> None:
    offsets, model, residuals = planet.folded[:, np.argsort(planet.folded[0])]
    hours = 24 * offsets
    for panel, values in ((axes, model + residuals), (below, residuals)):
        low, high = 1e6 * np.quantile(values, [0.002, 0.998]) if len(values) else (-1, 1)
        panel.set_ylim(low - 0.1 * (high - low) - 1, high + 0.1 * (high - low) + 1)
        draw_points(panel, hours, 1e6 * values, "0.65", 2.2 if len(hours) < 2000 else 1.0, "data")
        if len(hours) > 30:
            draw_bins(panel, hours, 1e6 * values, np.ptp(hours) / min(len(hours) // 6, 50), BLUE)
    axes.plot(hours, 1e6 * model, color=RED)
    below.axhline(0, color=RED)
    below.sharex(axes)
    axes.set(
        ylabel="Change of the target's light, ppm", title="Folded, without systematics, variability and other planets"
    )
    below.set(xlabel="Hours from mid-transit", ylabel="Residuals, ppm")


def _draw_times(axes: Axes, planet: FittedPlanet, offset: float) -> None:
    _, time, error, late = planet.times
    axes.errorbar(time, 1440 * late, 1440 * error, fmt="o", color=BLUE, markersize=2, linewidth=0.6)
    axes.axhline(0, color=GREY, linewidth=0.6)
    tested = f": a constant period has a p-value of {planet.timing_chance:.2g}" * bool(planet.timing_chance >= 0)
    axes.set(xlabel=f"Time ({time_label(offset, planet.t0)})", ylabel="Late, minutes", title=f"Transit times{tested}")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if not len(time):
        axes.text(0.5, 0.7, "No transit can be timed by itself", ha="center", color=GREY, transform=axes.transAxes)


def _draw_corner(figure: SubFigure, samples: Any) -> None:
    """t0 and the period are shown about their medians."""
    columns: dict[str, Floats] = {
        label: factor * (samples[name] - np.median(samples[name]) * (name in ("t0", "period")))
        for name, label, factor in _CORNER
        if np.ptp(samples[name]) > 0
    }
    edges = [np.linspace(np.quantile(x, 0.002), np.quantile(x, 0.998), _CELLS + 1) for x in columns.values()]
    grid = figure.add_gridspec(len(columns), len(columns), wspace=0, hspace=0)
    for i, (y_label, y) in enumerate(columns.items()):
        for j, (x_label, x) in enumerate(list(columns.items())[: i + 1]):
            axes = figure.add_subplot(grid[i, j])
            if i == j:
                axes.stairs(np.histogram(x, edges[j])[0], edges[j], color=BLUE)
            else:
                counts = np.histogram2d(y, x, [edges[i], edges[j]])[0]
                axes.pcolormesh(edges[j], edges[i], np.sqrt(counts), cmap="Blues", rasterized=True)
            last, first = i == len(columns) - 1, j == 0 and i > 0
            for axis, shown, label in ((axes.xaxis, last, x_label), (axes.yaxis, first, y_label)):
                axis.set_major_locator(MaxNLocator(3, prune="both")) if shown else axis.set_ticks([])
                axis.set_label_text(label * shown)
            axes.set_xlim(edges[j][0], edges[j][-1])
            axes.tick_params(axis="x", labelrotation=45)
