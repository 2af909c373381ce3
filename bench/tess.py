"""TESS cutouts and crowded stamps. Prints Markdown tables.

    python bench/tess.py PART [--model M] [--plot FILE]

field      the 77 cutouts as a campaign: warnings, flagged cadences and the largest excursions; --plot draws them all
scattered  false signals from scattered light that slopes or lights a strap
crowding   star.crowding against the truth, in simulated blends and in blends of real stars
peers      noise and amplitudes beside lightkurve's PLDCorrector, in the same apertures
time       the time of both

All read the real data in the folder that EVEREST_TEST_DATA names.
"""

import argparse
import warnings
from pathlib import Path

from cutouts import field, peers, scattered_light, shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("field", "scattered", "crowding", "peers", "time"), metavar="PART")
    parser.add_argument("--model", default="nPLD")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="for field")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="plot only one star in so many")
    parser.add_argument("--seed", type=int, default=0, help="of the blends; 0 is the one that was tuned on")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # ours are read from the results, and lightkurve has many
    match options.part:
        case "field":
            field.report(options.model, options.plot, options.every)
        case "scattered":
            scattered_light.report(options.model)
        case "crowding":
            shares.report(options.seed)
        case "peers":
            peers.report(options.model)
        case "time":
            peers.report_time(options.model)


if __name__ == "__main__":
    main()
