"""Plant transits or a pulsation in the six real campaign 5 stars, and print a Markdown table.

    python bench/accuracy.py transits|rrlyrae [MODEL ...] [--seed N]

The scoring is that of tools/score.py, which lies beside the folder that EVEREST_TEST_DATA names.
Each star's neighbours are the other bright ones.
"""

import argparse
import os
import runpy
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import everest_native as everest


def main() -> None:
    data = Path(os.environ["EVEREST_TEST_DATA"])
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("test", choices=["transits", "rrlyrae"])
    parser.add_argument("models", nargs="*", default=["nPLD", "jPLD"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    test = arguments.test
    score = runpy.run_path(str(data.parent / "tools" / "score.py"))[test]
    bright = sorted(data.glob("everest/*.fits"))
    stars = [*bright, *data.glob("k2/*211956421*")] if test == "transits" else bright
    warnings.simplefilter("ignore", everest.EverestWarning)
    for model in arguments.models:
        rows = []
        for path in stars:
            others = [other for other in bright if other != path]
            detrend = partial(everest.detrend, neighbors=others, model=model, seed=arguments.seed, threads=1)
            star = detrend(path)
            # The score fits the clean file too, which need not be done twice.
            row = score(lambda p, f=detrend, s=star, clean=path, **o: s if p == clean and not o else f(p, **o), path)
            rows.append(row | ({"estimate": star.depth_kept} if test == "transits" else {}))
            if len(rows) == 1:
                print(f"\n| {model} | {' | '.join(rows[0])} |\n{'|---' * (len(rows[0]) + 1)}|")
            print(f"| {star.id} | {' | '.join(f'{value:.5g}' for value in rows[-1].values())} |", flush=True)
        medians = np.median([list(row.values()) for row in rows], axis=0)
        print(f"| Median | {' | '.join(f'{value:.5g}' for value in medians)} |")


if __name__ == "__main__":
    main()
