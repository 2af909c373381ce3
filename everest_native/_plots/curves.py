"""Light curves against time, with the masked cadences marked."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._base.errors import InputError
from .._base.timeline import time_label
from .._base.types import Bools, Floats, PathLike
from .._pixels.photometry import BAD_BIT, FOREIGN_BIT, NAN_BIT, OUTLIER_BIT, TRANSIT_BIT
from .._result.record import Record, full_quality
from .._result.variability import variability
from .figure import BLUE, GREEN, GREY, ORANGE, RED, given_axes, plain, present, present_on, set_limits


class Cadences(NamedTuple):
    """(n) each. A cadence with data is in exactly one."""

    fitted: Bools
    outlier: Bools
    flagged: Bools
    transit: Bools
    foreign: Bools


class Panel(NamedTuple):
    title: str
    flux: Floats


_MOST_VECTOR_POINTS = 6000  # a short cadence campaign would take megabytes, and be slow to open
_COLORS = {"fitted": "0.1", "outlier": RED, "flagged": ORANGE, "transit": BLUE, "foreign": GREEN}


def sort_cadences(record: Record) -> Cadences:
    quality = full_quality(record)
    has_data = (quality & NAN_BIT == 0) & np.isfinite(record.flux)
    foreign = has_data & (quality & FOREIGN_BIT > 0)
    valid = has_data & ~foreign & (quality & BAD_BIT == 0)
    transit = quality & TRANSIT_BIT > 0
    for fitted in record.transits:
        transit |= fitted.planet.covers(record.photometry.time)
    outlier = (quality & OUTLIER_BIT > 0) & ~transit
    return Cadences(
        valid & ~outlier & ~transit, valid & outlier, has_data & ~valid & ~foreign, valid & transit, foreign
    )


def ppm(value: float) -> str:
    return "unknown" if not math.isfinite(value) else f"{value:,.0f} ppm" if value >= 100 else f"{value:.1f} ppm"


def heading(record: Record) -> str:
    target = record.photometry.target
    parts = [target.name]
    if target.season is not None:
        parts.append(f"{target.mission.name} {target.mission.season_key.lower()} {target.season}")
    if target.magnitude is not None:
        parts.append(f"magnitude {target.magnitude:.1f}")
    simulated = record.photometry.headers.primary.get("SIMDATA") is True
    return plain(", ".join(parts) + (" (simulated)" if simulated else ""))


def binned(x: Floats, y: Floats, width: float) -> tuple[Floats, Floats]:
    """The means of x and y in each bin of x that holds points."""
    _, bins, counts = np.unique(np.floor(x / width), return_inverse=True, return_counts=True)
    return np.bincount(bins, x) / counts, np.bincount(bins, y) / counts


def curves_of(record: Record) -> list[Panel]:
    curves = [
        Panel(f"Raw: CDPP {ppm(record.cdppr)}", record.photometry.pixels.sum(axis=1)),
        Panel(f"De-trended by {plain(record.model)}: CDPP {ppm(record.cdpp)}", record.flux),
    ]
    if column := record.photometry.column:
        curves = [Panel(f"{plain(column)}: CDPP {ppm(record.cdpp)}", record.flux)]
    if record.cbv is not None and record.cbv_num:
        curves.append(Panel(f"Corrected with {record.cbv_num} CBV{'s' * (record.cbv_num > 1)}", record.fcor))
    return curves


def _flux_limits(flux: Floats, kinds: Cadences) -> tuple[float, float]:
    """Room for the fitted cadences, transits and eclipses, but not for every cosmic ray."""
    shown = (kinds.fitted | kinds.transit) & np.isfinite(flux)
    if not shown.any():
        return 0.0, 1.0
    low = kinds.outlier & (flux < np.median(flux[shown]))
    shown |= low & (np.r_[False, low[:-1]] | np.r_[low[1:], False])
    bottom, top = float(flux[shown].min()), float(flux[shown].max())
    margin = 0.12 * (top - bottom) or 1e-6 * abs(top) or 1.0
    return bottom - margin, top + margin


def draw_points(axes: Axes, x: Floats, y: Floats, color: str, size: float, label: str) -> None:
    """Dots, and arrowheads at the frame for those beyond the limits that the axes already have."""
    bottom, top = axes.get_ylim()
    if len(x) > _MOST_VECTOR_POINTS:
        # This takes in the panel's white ground, and with it many shades. Points rasterised alone have
        # few colours, and older matplotlib writes such an image wrongly to a PDF: most points vanish.
        axes.set_rasterization_zorder(1.2)
    style: dict[str, Any] = {"color": color, "markeredgewidth": 0, "linestyle": "none", "zorder": 1.1}
    style |= {"zorder": 1.05, "alpha": 0.6} if label == "flagged" else {}  # behind the data
    axes.add_line(Line2D(x, y, marker="o", markersize=size, label=label, **style))
    for beyond, edge, marker in ((y > top, 0.975, "^"), (y < bottom, 0.025, "v")):
        if beyond.any():
            height = np.full(beyond.sum(), bottom + edge * (top - bottom))
            axes.add_line(Line2D(x[beyond], height, marker=marker, markersize=3, label=f"_{label} beyond", **style))


def draw_curves(panels: list[Axes], record: Record, stacked: bool = True) -> None:
    """The last of `curves_of`, one in each panel. The first panel gets the legend.

    `stacked` panels are ours: one below the other, and wide enough for the legend beside the title.
    """
    time, kinds = record.photometry.time, sort_cadences(record)
    per_bin = record.photometry.bin
    colors = _COLORS | {"fitted": "0.72"} if per_bin > 1 else _COLORS  # short cadence: a pale cloud behind its means
    margin = 0.01 * (time[-1] - time[0])
    for axes, curve in zip(panels, curves_of(record)[-len(panels) :], strict=True):
        set_limits(axes, (time[0] - margin, time[-1] + margin), _flux_limits(curve.flux, kinds))
        for (name, color), rows in zip(colors.items(), kinds, strict=True):
            size = (1.3 if name == "fitted" else 2.0) * (0.6 if per_bin > 1 else 1)
            draw_points(axes, time[rows], curve.flux[rows], color, size, name)
        if per_bin > 1:
            means = binned(time[kinds.fitted], curve.flux[kinds.fitted], per_bin * record.photometry.step)
            draw_points(axes, *means, _COLORS["fitted"], 1.3, "binned")
        breaks = time[np.asarray(record.breakpoints, int)[:-1].clip(0, len(time) - 1)]
        axes.vlines(breaks, *axes.get_ylim(), color=GREY, linewidth=0.5, linestyle="--", zorder=1)
        axes.set(title=curve.title, ylabel="Flux (e⁻/s)" if record.photometry.in_electrons else "Flux")
        axes.locator_params(axis="y", nbins=4)
        if stacked and axes is not panels[-1]:
            axes.tick_params(labelbottom=False)
        else:
            axes.set_xlabel(f"Time ({time_label(record.photometry.target.mission.time_offset, time[0])})")

    counts = zip(colors.items(), kinds, strict=True)
    dots = {f"{name} ({rows.sum():,})": color for (name, color), rows in counts if rows.any()}
    if per_bin > 1:
        dots["binned"] = _COLORS["fitted"]
    keys = [Line2D([], [], color=color, marker="o", markersize=3, ls="none", label=key) for key, color in dots.items()]
    if len(record.breakpoints) > 1:
        keys.append(Line2D([], [], color=GREY, linewidth=0.5, linestyle="--", label="break"))
    above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 7, "borderaxespad": 0}
    inside: dict[str, Any] = {"loc": "best", "ncols": 2}
    panels[0].legend(handles=keys, borderpad=0.1, handlelength=1.2, **(above if stacked else inside))


def draw_flat(axes: Axes, record: Record) -> None:
    """`flat` in ppm, where a shallow transit can be seen. Short cadence is shown in half hours."""
    star, kinds = record.photometry, sort_cadences(record)
    change = 1e6 * (record.flux / variability(record) - 1)
    margin = 0.01 * (star.time[-1] - star.time[0])
    set_limits(axes, (star.time[0] - margin, star.time[-1] + margin))
    shown = kinds.fitted | kinds.transit
    if star.bin > 1 and shown.any():
        time, means = binned(star.time[shown], change[shown], star.bin * star.step)
        axes.set_ylim(1.1 * means.min(), 1.1 * means.max())
        draw_points(axes, time, means, _COLORS["fitted"], 1.3, "binned")
    else:
        axes.set_ylim(_flux_limits(change, kinds))
        for (name, color), rows in zip(_COLORS.items(), kinds, strict=True):
            draw_points(axes, star.time[rows], change[rows], color, 1.3 if name == "fitted" else 2.0, name)
    axes.set(title="Flattened: without the star's own variability", ylabel="Change (ppm)")
    axes.set_xlabel(f"Time ({time_label(star.target.mission.time_offset, star.time[0])})")
    axes.locator_params(axis="y", nbins=4)


def light_curve(record: Record, path: PathLike | None, ax: object = None) -> Figure:
    count = len(curves_of(record))
    if ax is not None:
        panels = given_axes(ax)
        if len(panels) not in (1, count):
            raise InputError(f"ax holds {len(panels)} axes, but must hold one, or one for each of the {count} curves")
        return present_on(panels, lambda: draw_curves(panels, record, stacked=False), path)

    def draw(figure: Figure) -> None:
        figure.suptitle(heading(record), fontsize=10)
        draw_curves(list(figure.subplots(count, sharex=True, squeeze=False)[:, 0]), record)

    return present(draw, 9, 0.8 + 2.1 * count, path)
