"""Are the noise model's errors honest? Prints Markdown tables.

    python bench/noise.py PART [--model nPLD] [--workers 2] [--only TEXT]

scatter   depths at random ephemerides over their errors, in the real K2 stars and the 77 TESS cutouts
planted   shallow transits that are not masked: their depths, and the errors by the search, fit_transit and likelihood
flat      `flat` of all the cutouts, as build/flat.png
time      one evaluation beside celerite2's, which must be installed

Real data are read from the folder that EVEREST_TEST_DATA names.
"""

import argparse
import re
import timeit
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from finding import hosts, trials
from scoring import data, shapes, table
from scoring.run import Run

import everest_native as everest
from everest_native._base.statistics import robust_scatter
from everest_native._base.types import Floats
from everest_native._planets.shape import transit_shape
from everest_native._result.seasons import believed_crowding

_BINARY = 221312395
_EPHEMERIDES, _PLANTED = 200, 6  # for each star
_STRENGTHS = (9.0, 14.0)  # sigma of all transits together
_FALSE_DIP = 10.0  # times the robust scatter of the means of three cadences


def _fitted(run: Run, path: Path) -> everest.Everest:
    epic = next((epic for epic in data.LONE if str(epic) in path.name), None)
    return everest.detrend(path, neighbors=data.bright_files(epic) if epic else 10, **run.tested)


def _scatter(run: Run, path: Path) -> Iterator[tuple[str, int, float, float]]:
    """The star's own signals are fitted beside each random one, which is 0 in them, since their shapes are rough."""
    star, rng = _fitted(run, path), np.random.default_rng(zlib.crc32(path.name.encode()))
    like, found = everest.likelihood(star, threads=1), star.search(threads=1)
    time, exposure = like.time, like.exposure[0]
    own = [transit_shape(time, *c, depth=min(c.depth, 0.9), impact=c.impact, exposure=exposure) for c in found]
    own = [each for each in own if each.any()]
    clear = ~np.any([np.zeros(len(time)), *own], axis=0)
    scores, white = [], []
    flat, weights = np.interp(time, star.time[star.good], star.flat[star.good]), np.nanmedian(star.flux / star.flux_err)
    while len(scores) < _EPHEMERIDES:
        period = np.exp(rng.uniform(0, np.log(np.ptp(time) / 2.5)))
        duration = 0.0758 * period ** (1 / 3) * np.exp(rng.uniform(-0.5, 0.5))
        shape = clear * transit_shape(time, time[0] + period * rng.random(), period, duration, exposure=exposure)
        if shape.sum() > 1:
            depths, covariance = like.fit([shape, *own])
            scores.append(depths[0] / np.sqrt(covariance[0, 0]))
            white.append(shape @ (flat - 1) * weights / np.linalg.norm(shape))
    yield re.findall(r"\d{8,9}", path.name)[0], len(own), np.std(scores), np.std(white)


def scatter(run: Run) -> None:
    title = f"Standard deviation of {_EPHEMERIDES} depths over their errors, {run.model}"
    table.heading(title, "Star", "Own signals", "Likelihood", "`flat` with white errors")
    paths = [*map(data.star_file, (*data.LONE, hosts.FLARE_STAR, _BINARY)), *data.cutouts()]
    for name, signals, ours, white in run.each(_scatter, paths):
        table.row(name, signals, f"{ours:.2f}", f"{white:.2f}")


def _planted(run: Run, host: hosts.RealK2 | hosts.Cutout) -> Iterator[tuple[str, float, float, float, float]]:
    """The depth over the truth, also less that in the star without it; and two errors over the likelihood's."""
    quiet, rng = host.fit(shapes.steady, **run.tested).star, np.random.default_rng(zlib.crc32(str(host).encode()))
    without, share = everest.likelihood(quiet, threads=1), believed_crowding(quiet._record)
    for _ in range(_PLANTED):
        planted = trials.draw(quiet, (1.0, 6.0), rng, _STRENGTHS)
        error = share * np.sqrt(without.fit(planted.transit.shape(without.time)).covariance[0, 0])
        planted = planted._replace(transit=(transit := replace(planted.transit, depth=planted.strength * error)))
        star = host.fit(planted, **run.tested).star
        like = everest.likelihood(star, threads=1)
        (depth,), (control,) = (share * each.fit(-transit.shape(each.time))[0] for each in (like, without))
        searched = fitted = np.nan
        for found in star.search(threads=1):
            if found.period and planted.matches(found.t0, found.period, star.time):
                fit = star.fit_transit(*found, impact=found.impact)
                error = share * np.sqrt(like.fit(-fit.shape(like.time)).covariance[0, 0])
                searched, fitted = found.depth_err / error, fit.depth_err / error
                break
        yield str(host), depth / transit.depth, (depth - control) / transit.depth, searched, fitted


def planted(run: Run) -> None:
    columns = ("Depth over the truth", "Less the star's own", "Search's error over the likelihood's", "fit_transit's")
    table.heading(f"Planted transits, {run.model}: the median, and the range", "Stars", "Planted", *columns, "In 10 %")
    samples = {
        "K2": [*map(hosts.RealK2, (*data.LONE, hosts.FLARE_STAR))],
        "TESS": [*map(hosts.Cutout, data.cutouts()[3::8])],
    }

    def row(label: str, figures: Floats) -> None:
        cells = ["{:.3f} ({:.2f} to {:.2f})".format(*np.nanpercentile(each, [50, 0, 100])) for each in figures.T]
        errors = np.column_stack([figures[:, 2:], np.ones(len(figures))])[np.isfinite(figures[:, 2])]
        table.row(label, len(figures), *cells, f"{np.sum(errors.max(1) < 1.1 * errors.min(1))} of {len(errors)}")

    for label, sample in samples.items():
        if results := list(run.each(_planted, sample)):
            names, figures = np.array([each[0] for each in results]), np.array([each[1:] for each in results])
            for name in dict.fromkeys(names):
                row(name, figures[names == name])
            row(f"All of {label}", figures)


def _flat(run: Run, path: Path) -> Iterator[tuple[str, Floats, Floats]]:
    star = _fitted(run, path)
    yield path.name.split("_")[0], star.time[star.good], star.flat[star.good] - 1


def flat(run: Run) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(20, 20), layout="constrained")
    table.heading(f"Cutouts with a dip in `flat` of {_FALSE_DIP:g} times its scatter, {run.model}", "Cutout", "Time")
    for axes, (name, time, change) in zip(figure.subplots(13, 6).flat, run.each(_flat, data.cutouts()), strict=False):
        means = np.convolve(change, np.ones(3) / 3, "valid")
        if dip := means.min() < -robust_scatter(means, _FALSE_DIP):
            table.row(name, f"{time[means.argmin() + 1]:.2f}")
        axes.plot(time, change / robust_scatter(change), "r." if dip else "k.", markersize=1)
        axes.set(title=name, ylim=(-15, 15), xticks=[])
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/flat.png", dpi=95)


def _times(run: Run, epic: int) -> Iterator[tuple[object, ...]]:
    """celerite2 has its covariance factorised beforehand, as we have, and is given the residuals ready made."""
    from celerite2 import GaussianProcess, terms

    star = _fitted(run, data.star_file(epic))
    like = everest.likelihood(star, threads=1)
    model = 1 - 5e-4 * transit_shape(like.time, like.time[0] + 1, 5.0, 0.12, exposure=like.exposure[0])
    residuals = np.interp(like.time, star.time[star.good], star.flux[star.good]) / np.nanmedian(star.flux) - model
    process = GaussianProcess(terms.Matern32Term(sigma=1e-3, rho=2.0), t=like.time, yerr=1e-4)
    calls = (lambda: like(model), lambda: process.log_likelihood(residuals))
    ours, theirs = 1e3 * np.median([[timeit.timeit(call, number=1000) for call in calls] for _ in range(9)], axis=0)
    making = min(timeit.repeat(lambda: everest.likelihood(star, threads=1), number=1, repeat=3))
    yield epic, len(model), f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}", f"{making:.2f}"


def time(run: Run) -> None:
    columns = ("Rows", "Ours, µs", "celerite2, µs", "Ratio", "Making ours, s")
    table.heading("One evaluation for a 5-day planet: medians of nine turns", "EPIC", *columns)
    for cells in run.each(_times, data.LONE):
        table.row(*cells)


def main() -> None:
    parts = {part.__name__: part for part in (scatter, planted, flat, time)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts, metavar="PART")
    parser.add_argument("--model", default="nPLD")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--only", default="", metavar="TEXT", help="just the stars whose name holds this")
    options = parser.parse_args()
    parts[options.part](Run(model=options.model, workers=options.workers, only=options.only))


if __name__ == "__main__":
    main()
