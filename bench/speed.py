"""Time and size beside another commit, on one thread. Prints Markdown tables. Linux only.

    python bench/speed.py OLD [PART ...] [--turns 3] [--folder DIR]

OLD is a folder that holds the package of that commit, built:

    git worktree add ../old COMMIT && pip install --no-deps --target ../old/built ../old

ten       nPLD and jPLD with ten neighbours, on three simulated fields: time, transit noise and the size of the file
campaign  a campaign with jPLD, without and with the search, on three fields
seasons   the search of 17 quarters, 40 sectors, and 13 sectors months apart, each with a planet
short     short cadence with jPLD, for a whole campaign
scale     ten times the cadences
threads   two threads over one, for a fit and for the search of 17 quarters

Each figure is from the first call in a new process, and the rivals take turns. Run nothing else meanwhile.
The fitted seasons are kept in DIR, and used again.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scoring import measures, table

import everest_native as everest
from everest_native._sim import Field, Star, signals, write_field

ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
ENVIRONMENT |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
NEW = Path(everest.__file__).parents[1]
FIELDS = {11: 12.0, 12: 13.5, 13: 15.0}  # seed: the target's magnitude. Nothing was tuned on these
CAMPAIGN_STARS, REAL_CAMPAIGN = 24, 20_000
WHOLE_SHORT = 110_000  # cadences
SEASONS = {  # the mission, the seasons' numbers, and the cadences of each
    "17 quarters": ("Kepler", range(2, 19), 4400),
    "40 sectors": ("TESS", range(1, 41), 1250),
    "13 sectors apart": ("TESS", range(1, 53, 4), 1250),
}
PLANETS = {11: (3.7, 4e-4), 12: (11.3, 1e-3), 13: (24.9, 4e-3)}  # seed: the period, and the depth for Kepler
Figures = dict[str, float]


@dataclass
class Bench:
    old: Path
    folder: Path
    kept: Path
    turns: int

    def call(self, package: Path, function: str, *arguments: object, **options: Any) -> Figures:
        job = json.dumps([function, arguments, options], default=str)
        command = [sys.executable, str(Path(__file__).absolute().with_name("first_call.py")), job]
        where = {"cwd": self.folder, "env": ENVIRONMENT | {"PYTHONPATH": str(package)}}
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, **where).stdout)

    def detrend(self, package: Path, source: Path, **options: Any) -> Callable[[], Figures]:
        return lambda: self.call(package, "detrend", source, **{"threads": 1} | options)

    def in_turns(self, *rivals: Callable[[], Figures], turns: int = 0) -> list[Figures]:
        """The median of each figure."""
        rounds = [[rival() for rival in rivals] for _ in range(turns or self.turns)]
        return [{key: np.median([run[key] for run in runs]) for key in runs[0]} for runs in zip(*rounds, strict=True)]

    def field(self, seed: int, magnitudes: list[float], neighbors: int = 10, **options: Any) -> list[Path]:
        every = [*magnitudes, *np.linspace(11.5, 12.9, neighbors)]
        stars = [Star(201000001 + i, float(magnitude)) for i, magnitude in enumerate(every)]
        zipped = "cadences" not in options  # as the archive's are; the long ones would take minutes to pack
        paths = write_field(tempfile.mkdtemp(dir=self.folder), Field(seed=seed, **options), stars, zipped)
        os.sync()
        return paths

    def seasons(self, name: str, seed: int) -> list[Path]:
        """Fitted by the old commit, whose files both can open."""
        mission, numbers, cadences = SEASONS[name]
        period, depth = PLANETS[seed]
        brighter, deeper = (0, 1) if mission == "Kepler" else (3, 2)
        planet = signals.transit(1.0, period, 0.07 * period ** (1 / 3), deeper * depth)
        paths = [self.kept / f"{mission}-{seed}-{number}.fits" for number in numbers]
        for number, path in zip(numbers, paths, strict=True):
            if not path.exists():
                field = Field(seed=seed, cadences=cadences, campaign=number, mission=mission)
                star = Star(7_000_001, FIELDS[seed] - brighter, planet)
                (pixels,) = write_field(tempfile.mkdtemp(dir=self.folder), field, [star], False)
                self.detrend(self.old, pixels, model="rPLD", save=path)()
        return paths

    def search(self, package: Path, paths: list[Path], threads: int = 1) -> Callable[[], Figures]:
        return lambda: self.call(package, "search", paths, threads=threads)


def _transit_noise(path: Path) -> float:
    star = everest.Everest(path)
    rows = measures.valid_rows(star)
    return 1e6 * measures.depth_scatter(star.time[rows], star.flux[rows]) / star.depth_kept


def ten(bench: Bench) -> None:
    columns = ("Old, s", "New", "Gain", "Old transit noise", "New", "MB", "Without pixels")
    table.heading("Ten neighbours", "Kp", "Model", *columns)
    for seed, magnitude in FIELDS.items():
        target, saved = bench.field(seed, [magnitude])[0], [bench.folder / "old.fits", bench.folder / "new.fits"]
        for model in ("nPLD", "jPLD"):
            rivals = (
                bench.detrend(at, target, model=model, save=to) for at, to in zip((bench.old, NEW), saved, strict=True)
            )
            old, new = (run["seconds"] for run in bench.in_turns(*rivals))
            lean = everest.Everest(saved[1]).write(bench.folder / "lean.fits", pixels=False)
            sizes = (path.stat().st_size / 1e6 for path in (saved[1], lean))
            table.row(
                magnitude, model, *(f"{x:.2f}" for x in (old, new, old / new, *map(_transit_noise, saved), *sizes))
            )


def campaign(bench: Bench) -> None:
    title = f"CPU seconds a star in a jPLD campaign of {CAMPAIGN_STARS}, start-up included"
    table.heading(title, "Field", "Search", "Old", "New", "Gain", f"Core-hours for {REAL_CAMPAIGN:,}")
    for seed in FIELDS:
        folder = bench.field(seed, list(np.linspace(13, 16, CAMPAIGN_STARS - 11)), 11, trend=0.002)[0].parent
        for search in (False, True):
            seconds = []
            for package in (bench.old, NEW):
                run = bench.call(package, "campaign", folder, "out", workers=1, model="jPLD", search=search)
                seconds.append(run["cpu"] / CAMPAIGN_STARS)
                shutil.rmtree(bench.folder / "out")
            old, new = seconds
            table.row(seed, search, *(f"{x:.2f}" for x in (old, new, old / new, new * REAL_CAMPAIGN / 3600)))


def seasons(bench: Bench) -> None:
    table.heading(
        "The search of many seasons", "Seasons", "Planet's period", "Found", "Old, s", "New", "Gain", "Peak MB"
    )
    for name in SEASONS:
        for seed, (period, _) in PLANETS.items():
            paths = bench.seasons(name, seed)
            old, new = bench.in_turns(bench.search(bench.old, paths), bench.search(NEW, paths), turns=1)
            times = (old["seconds"], new["seconds"], old["seconds"] / new["seconds"])
            table.row(name, period, f"{new['period']:.4f}", *(f"{x:.1f}" for x in times), f"{new['peak_mb']:.0f}")


def short(bench: Bench) -> None:
    table.heading(f"Short cadence, {WHOLE_SHORT:,} rows", "Star", "jPLD, s", "Peak MB")
    bright, faint, *others = bench.field(min(FIELDS), [12, 17], cadences=WHOLE_SHORT, short_cadence=True)
    for name, target, neighbors in (("Kp 12, ten neighbours", bright, others), ("Kp 17, four", faint, others[::3])):
        run = bench.detrend(NEW, target, neighbors=neighbors, model="jPLD")()
        table.row(name, f"{run['seconds']:.0f}", f"{run['peak_mb']:.0f}")


def scale(bench: Bench) -> None:
    table.heading("36,000 cadences over 3,600, with four neighbours", "Kp", "nPLD", "Peak MB", "jPLD", "Peak MB")
    for seed, magnitude in FIELDS.items():
        few, many = (bench.field(seed, [magnitude], 4, cadences=count)[0] for count in (3600, 36_000))
        cells = []
        for model in ("nPLD", "jPLD"):
            usual = bench.detrend(NEW, few, model=model, neighbors=4)
            before, long, after = usual(), bench.detrend(NEW, many, model=model, neighbors=4)(), usual()
            cells += [f"{2 * long['seconds'] / (before['seconds'] + after['seconds']):.1f}", f"{long['peak_mb']:.0f}"]
        table.row(magnitude, *cells)


def threads(bench: Bench) -> None:
    def gains(single: Callable[[], Figures], double: Callable[[], Figures]) -> list[str]:
        def pair() -> Figures:
            with ThreadPoolExecutor(2) as pool:
                return max(pool.map(lambda _: single(), range(2)), key=lambda figures: figures["seconds"])

        one, two, both = (run["seconds"] for run in bench.in_turns(single, double, pair))
        return [f"{x:.2f}" for x in (one, one / two, 2 * one / both, both / two / 2)]

    table.heading("Two threads over one", "Work", "Kp", "One, s", "Gain", "That of two separate processes", "Share")
    for seed, magnitude in FIELDS.items():
        target, paths = bench.field(seed, [magnitude])[0], bench.seasons("17 quarters", seed)
        table.row("nPLD", magnitude, *gains(bench.detrend(NEW, target), bench.detrend(NEW, target, threads=2)))
        table.row("Search of 17 quarters", magnitude, *gains(bench.search(NEW, paths), bench.search(NEW, paths, 2)))


PARTS = {part.__name__: part for part in (ten, campaign, seasons, short, scale, threads)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", type=Path, metavar="OLD")
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("build/speed"), metavar="DIR", help="default %(default)s")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    if not (options.old / "everest_native").is_dir():
        parser.error(f"{options.old} holds no everest_native")
    for name in options.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Bench(options.old.absolute(), Path(folder), options.folder.absolute(), options.turns))


if __name__ == "__main__":
    main()
