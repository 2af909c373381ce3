"""Does the search find planets, and only planets? Prints Markdown tables.

    python bench/search.py PART [--folder DIR] [--workers 2]

real      the real stars, blind
k2        weak transits planted in the real K2 stars, beside nPLD, wotan and transitleastsquares
active    the same in simulated active stars
tess      the same in the TESS cutouts
curves    all three, and their plot as DIR/recovery.png
nulls     simulated stars without planets: how many give a detection
spotted   the same for fast rotators and flare stars
tuning    the same for the other stars that the false alarm rate was calibrated on
vetting   the verdicts on planted planets and eclipsing binaries
lone      those on lone transits of the target
beside    on binaries 1 to 3 pixels away
seasons   on planets of 10 to 50 days, in 6 to 17 seasons
years     weak planets in one and in four years of white noise, beside their snr at the true ephemeris
cluster   the 77 cutouts as a campaign, with the TIC's hosts
time      one pass beside transitleastsquares and gerbls, for a campaign and four years; and with ten times the cadences

The fits and the peer's results are kept in DIR, and used again: empty it when the fit changes. Real
data are read from the folder that EVEREST_TEST_DATA names.
"""

import argparse
from pathlib import Path

from finding import cluster, nulls, places, real, recovery, timing, verdicts, years
from scoring.run import Run

PARTS = {
    "real": real.report,
    **{name: recovery.reporter(name) for name in recovery.SAMPLES},
    "curves": recovery.plot,
    "nulls": nulls.report,
    "spotted": nulls.report_active,
    "tuning": nulls.report_tuning,
    "vetting": verdicts.report,
    "lone": places.lone,
    "beside": places.beside,
    "seasons": places.seasons,
    "years": years.report,
    "cluster": cluster.report,
    "time": timing.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=PARTS, metavar="PART")
    parser.add_argument("--folder", type=Path, default=Path("build/search"), metavar="DIR", help="default %(default)s")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--model", default=Run.model, help="for the verdicts; default %(default)s")
    parser.add_argument("--only", default="", metavar="TEXT", help="just the stars whose name holds this")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    PARTS[options.part](Run(options.model, workers=options.workers, only=options.only), options.folder)


if __name__ == "__main__":
    main()
