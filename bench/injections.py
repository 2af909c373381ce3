"""Injection and recovery on the six real campaign 5 stars, at three depths, masked and unmasked.

    python bench/injections.py [--trials 4] [--model nPLD] [-o DIR]

Reads the folder that EVEREST_TEST_DATA names. Each star has the five bright ones, less itself, as neighbours.
"""

import argparse
import os
from pathlib import Path

import numpy as np

import everest_native as everest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=4, help="planets for each star and depth")
    parser.add_argument("--model", default="nPLD")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("-o", "--output", type=Path, default=Path("injections"), help="for the table and the figure")
    arguments = parser.parse_args()
    data = Path(os.environ.get("EVEREST_TEST_DATA", ""))
    bright, faint = sorted(data.glob("everest/*.fits")), sorted(data.glob("k2/ktwo211956421-*"))
    if (len(bright), len(faint)) != (5, 1):
        parser.error("EVEREST_TEST_DATA must name the folder of real test data")

    result = everest.inject(
        bright + faint, neighbors=bright, trials=arguments.trials, model=arguments.model, threads=arguments.threads
    )
    arguments.output.mkdir(parents=True, exist_ok=True)
    result.table.write(arguments.output / "injections.csv", overwrite=True)
    result.summary().pprint_all()

    unmasked = result.table[~result.table["masked"]]
    depths = sorted(set(unmasked["depth"]), reverse=True)
    print("\nMedian kept, not masked, at depths", *(f"{depth:g}" for depth in depths))
    for runs in unmasked.group_by("star").groups:
        print(runs["star"][0], *(f"{np.median(runs['kept'][runs['depth'] == depth]):7.3f}" for depth in depths))
    result.plot(arguments.output / "injections.png")


if __name__ == "__main__":
    main()
