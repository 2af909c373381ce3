"""Time and size beside release 0.1.2, on one thread. Prints Markdown tables. Linux only.

    python bench/speed.py OLD [PART ...] [--turns 3]

OLD is a folder that holds the package of commit 7067cf4, built:

    git worktree add ../old 7067cf4 && pip install --no-deps --target ../old/built ../old

ten       nPLD and jPLD with ten neighbours, on three simulated fields: time, transit noise and the size of the file
four      EPIC 211541097 with four neighbours and no safeguards; needs EVEREST_TEST_DATA
campaign  the command, on three fields
short     short cadence with jPLD, on three fields; and for a whole campaign, with its memory
scale     ten times the cadences
threads   two threads over one

Each figure is from the first call in a new process, and the rivals take turns. Run nothing else meanwhile.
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
from scoring import data, measures, table

import everest_native as everest
from everest_native._sim import Field, Star, write_field

ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
ENVIRONMENT |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
NEW = Path(everest.__file__).parents[1]
FIELDS = {11: 12.0, 12: 13.5, 13: 15.0}  # seed: the target's magnitude. Nothing was tuned on these
CAMPAIGN_STARS, REAL_CAMPAIGN = 24, 20_000
SHORT, WHOLE_SHORT = 22_000, 110_000  # cadences
Figures = dict[str, float]


@dataclass
class Bench:
    old: Path
    folder: Path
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


def _transit_noise(path: Path) -> float:
    star = everest.Everest(path)
    rows = measures.valid_rows(star)
    return 1e6 * measures.depth_scatter(star.time[rows], star.flux[rows]) / star.depth_kept


def ten(bench: Bench) -> None:
    columns = (
        "Old nPLD, s",
        "nPLD",
        "Gain",
        "jPLD",
        "Gain",
        "Transit noise, old jPLD",
        "jPLD",
        "MB, old",
        "nPLD",
        "jPLD",
    )
    table.heading("Ten neighbours", "Kp", *columns, "Alone")
    for seed, magnitude in FIELDS.items():
        target = bench.field(seed, [magnitude])[0]
        saved = [bench.folder / f"{number}.fits" for number in range(4)]
        old, plain, joint = bench.in_turns(
            bench.detrend(bench.old, target, save=saved[0]),
            bench.detrend(NEW, target, save=saved[1]),
            bench.detrend(NEW, target, save=saved[2], model="jPLD"),
        )
        bench.detrend(bench.old, target, save=saved[3], model="jPLD")()
        times = [
            old["seconds"],
            *(x for run in (plain, joint) for x in (run["seconds"], old["seconds"] / run["seconds"])),
        ]
        lean = everest.Everest(saved[2]).write(bench.folder / "lean.fits", pixels=False)
        sizes = [path.stat().st_size / 1e6 for path in (*saved[:3], lean)]
        table.row(
            magnitude, *(f"{x:.2f}" for x in (*times, _transit_noise(saved[3]), _transit_noise(saved[2]), *sizes))
        )


def four(bench: Bench) -> None:
    target, others = data.star_file(211541097), data.bright_files(211541097)
    old, new = bench.in_turns(
        bench.detrend(bench.old, target, neighbors=others),
        bench.detrend(NEW, target, neighbors=others, safeguards=False),
        turns=4 * bench.turns,
    )
    table.heading("EPIC 211541097, four neighbours", "Old, s", "New", "Gain", "Old CDPP", "New", "Peak MB")
    figures = (
        old["seconds"],
        new["seconds"],
        old["seconds"] / new["seconds"],
        old["cdpp"],
        new["cdpp"],
        new["peak_mb"],
    )
    table.row(*(f"{figure:.2f}" for figure in figures))


def campaign(bench: Bench) -> None:
    title = (
        f"CPU seconds a star in a campaign of {CAMPAIGN_STARS}, start-up included; and core-hours for {REAL_CAMPAIGN:,}"
    )
    table.heading(title, "Field", "Old nPLD", "jPLD", "Gain", "Hours", "With --search", "Hours")
    for seed in FIELDS:
        folder = bench.field(seed, list(np.linspace(13, 16, CAMPAIGN_STARS - 11)), 11, trend=0.002)[0].parent
        seconds = []
        for package, options in ((bench.old, {}), (NEW, {"model": "jPLD"}), (NEW, {"model": "jPLD", "search": True})):
            seconds.append(bench.call(package, "campaign", folder, "out", workers=1, **options)["cpu"] / CAMPAIGN_STARS)
            shutil.rmtree(bench.folder / "out")
        (old, new, searched), hours = seconds, REAL_CAMPAIGN / 3600
        table.row(seed, *(f"{x:.2f}" for x in (old, new, old / new, new * hours, searched, searched * hours)))


def short(bench: Bench) -> None:
    def cases(seed: int, cadences: int) -> dict[str, tuple[Path, list[Path]]]:
        bright, faint, *others = bench.field(seed, [12, 17], cadences=cadences, short_cadence=True)
        return {"Kp 12, ten neighbours": (bright, others), "Kp 17, four": (faint, others[::3])}

    table.heading(
        f"Short cadence, {SHORT:,} rows", "Star", "Field", "jPLD, s", "Gain on the old nPLD", "On the old jPLD"
    )
    for seed in FIELDS:
        for name, (target, others) in cases(seed, SHORT).items():
            rivals = ((NEW, "jPLD"), (bench.old, "nPLD"), (bench.old, "jPLD"))
            new, *old = (bench.detrend(at, target, neighbors=others, model=model)()["seconds"] for at, model in rivals)
            table.row(name, seed, f"{new:.1f}", *(f"{seconds / new:.1f}" for seconds in old))
    table.heading(f"Short cadence, {WHOLE_SHORT:,} rows", "Star", "jPLD, s", "Peak MB", "Gain on the old nPLD")
    for name, (target, others) in cases(min(FIELDS), WHOLE_SHORT).items():
        run = bench.detrend(NEW, target, neighbors=others, model="jPLD")()
        gain = bench.detrend(bench.old, target, neighbors=others)()["seconds"] / run["seconds"]
        table.row(name, f"{run['seconds']:.0f}", f"{run['peak_mb']:.0f}", f"{gain:.1f}")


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
    table.heading("Two threads over one, nPLD with ten neighbours", "Kp", "One, s", "Gain", "Of two separate processes")
    for seed, magnitude in FIELDS.items():
        target = bench.field(seed, [magnitude])[0]
        single = bench.detrend(NEW, target)

        def pair(single: Callable[[], Figures] = single) -> Figures:
            with ThreadPoolExecutor(2) as pool:
                return max(pool.map(lambda _: single(), range(2)), key=lambda figures: figures["seconds"])

        one, two, both = (run["seconds"] for run in bench.in_turns(single, bench.detrend(NEW, target, threads=2), pair))
        table.row(magnitude, f"{one:.2f}", f"{one / two:.2f}", f"{2 * one / both:.2f}")


PARTS = {part.__name__: part for part in (ten, four, campaign, short, scale, threads)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", type=Path, metavar="OLD")
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    if not (options.old / "everest_native").is_dir():
        parser.error(f"{options.old} holds no everest_native")
    for name in options.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Bench(options.old.absolute(), Path(folder), options.turns))


if __name__ == "__main__":
    main()
