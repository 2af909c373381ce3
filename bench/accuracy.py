"""Plant transits or a pulsation in the real campaign 5 stars, and print a Markdown table.

    python bench/accuracy.py transits|rrlyrae [MODEL ...] [--seed N] [--no-safeguards] [--workers 2]

The stars are in the folder that EVEREST_TEST_DATA names. Each one's neighbours are the other bright ones.
"""

import argparse
from collections.abc import Iterator

import numpy as np
from scoring import data, planted, table
from scoring.run import Run
from scoring.scenes import Lone


def transits(run: Run, scene: Lone) -> Iterator[tuple[Lone, dict[str, float]]]:
    yield scene, planted.transits(scene, **run.tested)


def rrlyrae(run: Run, scene: Lone) -> Iterator[tuple[Lone, dict[str, float]]]:
    yield scene, planted.pulsation(scene, **run.tested)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("test", choices=["transits", "rrlyrae"])
    parser.add_argument("models", nargs="*", default=["nPLD", "jPLD"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-safeguards", dest="safeguards", action="store_false")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--only", default="", metavar="EPIC", help="just this star")
    arguments = parser.parse_args()
    work, stars = (transits, data.LONE) if arguments.test == "transits" else (rrlyrae, data.BRIGHT)
    for model in arguments.models:
        run = Run(model, arguments.safeguards, arguments.seed, arguments.workers, arguments.only)
        rows: list[list[float]] = []
        for scene, figures in run.each(work, map(Lone, stars)):
            if not rows:
                table.heading(run.title, "EPIC", *figures)
            rows.append(list(figures.values()))
            table.row(scene, *(f"{figure:.5g}" for figure in rows[-1]))
        if rows:
            table.row("Median", *(f"{figure:.5g}" for figure in np.median(rows, axis=0)))


if __name__ == "__main__":
    main()
