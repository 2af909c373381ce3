"""The cluster's cutouts as one campaign, and what is left in their good rows."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter
from scoring import data, table

import everest_native as everest
from everest_native._base.types import Floats

# Days: the scattered light at the start of both orbits, and the change of focus after the instrument's fault.
_TROUBLED = ((1517.0, 1518.3), (1530.0, 1531.3), (1534.9, 1536.5))


def run_campaign(model: str, folder: Path) -> list[Path]:
    """The results, in the order of `data.cutouts()`."""
    summary = everest.campaign(data.cutouts()[0].parent, folder, model=model, workers=1, progress=False)
    return [folder / name for name in summary["result"] if name]


def _excursion(star: everest.Everest, flux: Floats) -> float:
    """How far the troubled days leave the range of all the others, over the noise of one cadence.

    The range is that of 90-minute medians, so that flares do not widen it. A variable star can hide an excursion
    smaller than its own amplitude.
    """
    time, flux = star.time[star.good], flux[star.good]
    troubled = np.any([(time > start) & (time < end) for start, end in _TROUBLED], axis=0)
    usual = median_filter(flux[~troubled], 3)
    beyond = max(flux[troubled].max() - usual.max(), usual.min() - flux[troubled].min(), 0)
    return float(beyond / np.median(star.flux_err[star.good]))


def report(model: str, plot: Path | None, every: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        stars = [everest.Everest(path) for path in run_campaign(model, Path(folder))]
    good = np.array([star.good.mean() for star in stars])
    print(f"{len(stars)} of {len(data.cutouts())} have a light curve, with {model}.")
    print(f"Good rows: {np.median(good):.1%} in the median, and at least {good.min():.1%}.")
    table.heading(f"{sum(bool(star.warnings) for star in stars)} have a warning", "Code", "Stars")
    for code, count in Counter(code for star in stars for code in {each.code for each in star.warnings}).most_common():
        table.row(code, count)
    table.heading("Excursions in the troubled days, over flux_err", "Of", "Median", "Over 10", "Which")
    for name in ("fraw", "flux"):
        sizes = np.array([_excursion(star, getattr(star, name)) for star in stars])
        large = [f"{star.id} ({size:.0f})" for star, size in zip(stars, sizes, strict=True) if size > 10]
        table.row(name, f"{np.median(sizes):.1f}", len(large), ", ".join(large) if name == "flux" else "")
    if plot:
        _draw(stars[::every], plot)


def _draw(stars: list[everest.Everest], path: Path) -> None:
    from matplotlib.figure import Figure

    columns = 4 if len(stars) > 12 else 2
    rows = -(-len(stars) // columns)
    figure = Figure(figsize=(6 * columns, 2 + 1.2 * rows), layout="constrained")
    for axes, star in zip(figure.subplots(rows, columns, sharex=True).flat, stars, strict=False):
        level, noise = (np.median(values[star.good]) for values in (star.flux, star.flux_err))
        for flux, color in ((star.fraw, "orange"), (star.flux, "black")):
            axes.plot(star.time[star.good], (flux[star.good] - level) / noise, ".", markersize=1.5, color=color)
        axes.set_title(f"TIC {star.id}, crowding {star.crowding:.2f}", loc="left", fontsize=10)
    figure.supylabel("fraw (orange) and flux (black), over flux_err")
    figure.supxlabel("Time (BJD − 2457000)")
    figure.savefig(path, dpi=80)
