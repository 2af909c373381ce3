"""Are the planets' errors honest, and how quick is the fit? Prints Markdown tables.

    python bench/planets.py PART [--count 200] [--seed 0] [--workers 2]

coverage   planets planted in real K2 and TESS pixels, beside batman with white errors on flat
published  Kepler-8 b, TOI-519 b and K2-183's outer planets
time       one planet of a K2 campaign, beside batman, celerite2 and emcee

All read the real data in the folder that EVEREST_TEST_DATA names. They need batman-package, and time needs celerite2.
"""

import argparse
import warnings

from fitting import coverage, published, timing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("coverage", "published", "time"), metavar="PART")
    for name, default in (("count", 200), ("seed", 0), ("workers", 2)):
        parser.add_argument(f"--{name}", type=int, default=default, help="for coverage; default %(default)s")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.part == "coverage":
        coverage.report(options.count, options.seed, options.workers)
    else:
        {"published": published.report, "time": timing.report}[options.part]()


if __name__ == "__main__":
    main()
