"""Rotation periods beside published ones, and how often a quiet star gets one. Prints Markdown tables.

    python bench/rotation.py cluster [--model M] [--plot FILE]
    python bench/rotation.py quiet [--seed N] [--stars N]

cluster   the 40 cutouts of IC 2391 that have a period, from the folder that EVEREST_TEST_DATA names
quiet     simulated stars without any signal, in K2, Kepler and TESS; and light curves of noise alone
"""

import argparse
import csv
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scoring import data, table

import everest_native as everest
from everest_native._sim import Field, Star, write_field


def cluster(model: str, plot: Path | None) -> None:
    with (data.cutouts()[0].parents[1] / "tables" / "ic2391_tic.csv").open() as file:
        known = {row["TIC"]: float(row["rotation_period"]) for row in csv.DictReader(file) if row["rotation_period"]}
    rows = []
    for number, period in known.items():
        (path,) = (path for path in data.cutouts() if number in path.name)
        star = everest.detrend(path, model=model, threads=1)
        rows.append((star, period, star.rotation()))
    agree = [bool(found.period and abs(found.period / period - 1) < 0.05) for _, period, found in rows]
    pulls = [
        abs(found.period - period) / found.period_err for (_, period, found), ok in zip(rows, agree, strict=True) if ok
    ]
    print(
        f"{sum(agree)} of {len(rows)} agree within 5 %; the median difference is {np.median(pulls):.1f} of our errors."
    )
    table.heading("The others, and those with a warning", "Star", "Published", "Found", "False alarm", "Warning")
    for (star, period, found), ok in zip(rows, agree, strict=True):
        if not ok or found.warnings:
            table.row(star.name, period, found.period, f"{found.false_alarm:.1g}", " ".join(found.warnings))
    if plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(20, 14), layout="constrained")
        for axes, (star, period, found) in zip(figure.subplots(10, 4).flat, rows, strict=False):
            axes.plot(star.time[star.good], star.flux[star.good], "k.", markersize=1)
            axes.set_title(f"{star.name}: {period:.3f}, found {found.period or 0:.3f}, {found.false_alarm:.0g}")
        figure.savefig(plot, dpi=70)


def quiet(seed: int, count: int) -> None:
    rng = np.random.default_rng(seed)
    fields = {
        "K2": (Field(seed=seed, cadences=2400), (11, 16)),
        "Kepler": (Field(seed=seed, mission="Kepler", cadences=2400), (11, 16)),
        "TESS": (Field(seed=seed, mission="TESS", campaign=15, cadences=1250, gaps=((610, 660),)), (9, 14)),
    }
    table.heading("Stars without a signal", "Data", "Stars", "With a period", "Their periods")
    for name, (field, magnitudes) in fields.items():
        first = 201000001 if name == "K2" else 1001
        stars = [Star(first + i, magnitude) for i, magnitude in enumerate(rng.uniform(*magnitudes, count))]
        with tempfile.TemporaryDirectory() as folder:
            paths = write_field(folder, field, stars)
            found = [everest.detrend(path, neighbors=4 * (i % 2), threads=1).rotation() for i, path in enumerate(paths)]
        _report(name, found)
    time = 1400 + np.arange(1300) / 48
    nights = 1400 + np.concatenate([night + np.arange(60) / 300 for night in range(0, 300, 3)])
    found = []
    for _ in range(4 * count):  # timescales of 2 hours to 10 days, and 0.3 to 30 times the white noise
        red = lfilter([1], [1, -np.exp(-1 / 10 ** rng.uniform(0.6, 2.7))], rng.normal(size=3000))[-len(time) :]
        flux = 1 + 1e-4 * (rng.normal(size=len(time)) + 10 ** rng.uniform(-0.5, 1.5) * (red - red.mean()) / red.std())
        found.append(everest.from_light_curve((time, flux), mission="TESS").rotation())
    _report("Red noise", found)
    for name, seasons in (
        ("White noise, 20 sectors", [time + 30 * n for n in range(20)]),
        ("One night in three", [nights]),
    ):
        curves = ([{"BTJD": t, "flux": rng.normal(1, 1e-3, len(t))} for t in seasons] for _ in range(count // 2))
        _report(name, [everest.rotation(each, threads=1) for each in curves])


def _report(name: str, found: list) -> None:
    periods = [f"{each.period:.2f}" for each in found if each.period]
    table.row(name, len(found), len(periods), ", ".join(periods))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["cluster", "quiet"])
    parser.add_argument("--model", default="nPLD")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--stars", type=int, default=50, help="for each mission")
    options = parser.parse_args()
    warnings.simplefilter("ignore", everest.EverestWarning)
    cluster(options.model, options.plot) if options.part == "cluster" else quiet(options.seed, options.stars)
