"""The paper's plots of a catalogue, drawn from the summary table."""

from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from .._base.types import Floats
from .._plots.figure import BLUE, GREY, ORANGE, RED, house_style, new_figure, save
from .peers import PIPELINES
from .state import FIGURES
from .summary import COLUMNS

Numbers = dict[str, Floats]  # by column, NaN where a cell is empty

_COLORS = {"k2sff": GREY, "k2sc": ORANGE}
_BIN = 0.5  # magnitudes
_FEWEST_IN_BIN = 3  # stars; the median of fewer is just those stars
_BANDS = ("Kepler magnitude", "TESS magnitude")


def draw(rows: Iterable[dict[str, str]], folder: Path) -> list[str]:
    """Returns the names of the figures that there were data for."""
    columns = {name: array("d") for name, kind in COLUMNS.items() if kind is not str and name != "id"}
    short, tess = array("d"), array("d")
    for row in (row for row in rows if row["result"]):
        short.append(row["cadence"] == "short")
        tess.append(row["mission"] == "TESS")
        for name, values in columns.items():
            values.append(float(row[name] or "nan"))
    if not short:
        return []
    stars = {name: np.array(values) for name, values in (columns | {"short": short, "tess": tess}).items()}
    stars["unlisted"] = np.isnan(stars["kp"]).astype(float)  # as cutouts are
    stars["kp"] = np.where(stars["unlisted"], stars["aperture_mag"], stars["kp"])
    with house_style():
        figures = dict(zip(FIGURES, (_precision(stars), _cadences(stars), _comparison(stars)), strict=True))
    for name, figure in figures.items():
        if figure:
            save(figure, folder / name)
    return [name for name, figure in figures.items() if figure]


def _stars(values: Floats) -> str:
    return "1 star" if len(values) == 1 else f"{len(values):,} stars"


def _cloud(axes: Axes, magnitude: Floats, values: Floats, color: str, label: str, ls: str = "-") -> None:
    """Stars as dots, and their median in bins of magnitude."""
    known = np.isfinite(magnitude) & np.isfinite(values)
    if not known.any():
        return
    magnitude, values = magnitude[known], values[known]
    crowd = np.clip(300 / len(values), 0.15, 1)
    axes.plot(magnitude, values, ".", color=color, ms=4 * crowd**0.5, mew=0, alpha=0.7 * crowd**0.5, label=label)
    bins = np.floor(magnitude / _BIN)
    medians = [
        (np.median(magnitude[rows]), np.median(values[rows])) if rows.sum() >= _FEWEST_IN_BIN else (np.nan, np.nan)
        for rows in (bins == b for b in np.unique(bins))
    ]
    axes.plot(*zip(*medians, strict=True), color=color, marker="o", ms=4, mec="k", zorder=3, ls=ls)


def _finish(axes: Axes, title: str, vertical: str, horizontal: str = _BANDS[0]) -> None:
    axes.set(title=title, xlabel=horizontal, ylabel=vertical)
    if axes.get_legend_handles_labels()[0]:
        for handle in axes.legend().legend_handles:
            if handle:
                handle.set_alpha(1)


def _precision(stars: Numbers) -> Figure:
    """The missions' magnitudes are of different bands, and get a panel each."""
    bands = np.unique(stars["tess"]).astype(int)
    figure = new_figure(6.5, 0.8 + 3.4 * len(bands))
    for axes, band in zip(figure.subplots(len(bands), squeeze=False)[:, 0], bands, strict=True):
        _draw_precision(axes, {name: values[stars["tess"] == band] for name, values in stars.items()}, _BANDS[band])
    return figure


def _draw_precision(axes: Axes, stars: Numbers, band: str) -> None:
    raw, final = (np.where(stars[name] > 0, stars[name], np.nan) for name in ("cdpp_raw", "cdpp"))
    saturated = stars["saturated"] > 0
    _cloud(axes, stars["kp"], raw, GREY, "raw")
    _cloud(axes, stars["kp"][~saturated], final[~saturated], BLUE, "de-trended")
    _cloud(axes, stars["kp"][saturated], final[saturated], RED, "de-trended, saturated", ls="--")
    if axes.lines:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    title = f"{_stars(raw)}. Circles: medians of {_FEWEST_IN_BIN} or more in {_BIN} magnitudes"
    if unlisted := int(stars["unlisted"].sum()):
        band += f" (of the aperture's light, for the {unlisted:,} without one)"
    _finish(axes, title, "6-hour CDPP (ppm)", band)


def _same_stars(counts: Numbers) -> Numbers:
    """Of the stars that every pipeline shown has. The rarest pipeline is left out until there are some."""
    names = sorted(counts, key=lambda name: -np.isfinite(counts[name]).sum())
    while not (shared := np.all([np.isfinite(counts[name]) for name in names], axis=0)).any():
        names.pop()
    return {name: counts[name][shared] for name in names}


def _cadences(stars: Numbers) -> Figure:
    """Long and short cadence differ thirtyfold, and get a panel each."""
    kinds = np.unique(stars["short"])
    figure = new_figure(6.5, 3.2 * len(kinds))
    series = {"everest-native": ("usable", BLUE)} | {p.upper(): (f"{p}_usable", _COLORS[p]) for p in PIPELINES}
    for axes, short in zip(figure.subplots(len(kinds), squeeze=False)[:, 0], kinds, strict=True):
        counts = {label: stars[name][stars["short"] == short] for label, (name, _) in series.items()}
        counts = _same_stars(counts)
        pooled = np.concatenate(list(counts.values()))
        low, high = np.percentile(pooled, 1, method="lower"), pooled.max()  # the first bin takes the stragglers
        width = np.ceil((high - low + 1) / 50)
        edges = np.arange(low - 0.5, high + width, width)
        for label, found in counts.items():
            text = f"{label}: {_stars(found)}, median {np.median(found):,.0f}"
            axes.hist(np.maximum(found, low), edges.tolist(), histtype="step", color=series[label][1], label=text)
        axes.set_ylim(0, axes.get_ylim()[1] * (1.05 + 0.15 * len(counts)))  # room for the legend
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        _finish(axes, "Short cadence" if short else "Long cadence", "Stars", "Cadences neither flagged nor outliers")
    return figure


def _comparison(stars: Numbers) -> Figure | None:
    pipelines = [name for name in PIPELINES if np.any(stars[f"{name}_cdpp"] > 0)]
    if not pipelines:
        return None
    figure = new_figure(6.5, 3.2 * len(pipelines))
    saturated = stars["saturated"] > 0
    for axes, name in zip(figure.subplots(len(pipelines), squeeze=False)[:, 0], pipelines, strict=True):
        theirs = stars[f"{name}_cdpp"]
        change = 100 * (stars["cdpp"] / np.where(theirs > 0, theirs, np.nan) - 1)
        known = change[np.isfinite(change)]
        axes.axhline(0, color="k", lw=0.6)
        _cloud(axes, stars["kp"][~saturated], change[~saturated], BLUE, "not saturated")
        _cloud(axes, stars["kp"][saturated], change[saturated], RED, "saturated", ls="--")
        title = f"Against {name.upper()}: {_stars(known)}, median {np.median(known):+.1f} %. Below zero, ours is lower"
        if beyond := np.sum(known > 100):
            axes.set_ylim(-100, 100)
            title += f". {beyond:,} lie above the plot"
        _finish(axes, title, "Difference in CDPP (% of theirs)")
    return figure
