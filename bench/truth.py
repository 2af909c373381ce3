"""Is the light curve true? Plants known signals in hard scenes, and prints Markdown tables of what comes back.

    python bench/truth.py PART [--model M] [--no-safeguards] [--workers 2]

blends    two real stars in one aperture
hosts     a supernova, an eclipse or irregular variability on a galaxy
held-out  other stars, offsets and signals, with and without neighbours
unseen    yet others, which set no threshold
periodic  real variable stars in TESS cutouts, and the noise of the quiet ones
noise     CDPP and transit noise of the lone real stars, with and without safeguards
drift     slow trends, slow sines, and a long transit at a breakpoint
kepler    the real Kepler stars' trends, slow sines and transit noise, beside the mission's PDCSAP
weak      shallow transits of the target in K2 blends that --seed draws
extremes  an 85 % eclipse beside an equal star, and rotators of Kp 20
lone      a simulated campaign of lone stars, with and without safeguards
time      what the safeguards add to the time of a quiet star

"Kept" is a signal's size in flux over its size in fraw, so 1 is right. All parts but lone read the
real data in the folder that EVEREST_TEST_DATA names.
"""

import argparse

from scoring import blends, drift, extremes, held_out, hosts, kepler, lone, periodic, planted, timing, weak
from scoring.run import Run

PARTS = {
    "blends": blends.report,
    "hosts": hosts.report,
    "held-out": held_out.report,
    "unseen": held_out.report_unseen,
    "periodic": periodic.report,
    "noise": planted.report,
    "drift": drift.report,
    "kepler": kepler.report,
    "weak": weak.report,
    "extremes": extremes.report,
    "lone": lone.report,
    "time": timing.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=PARTS, metavar="PART")
    parser.add_argument("--model", default=Run.model)
    parser.add_argument("--no-safeguards", dest="safeguards", action="store_false")
    parser.add_argument("--seed", type=int, default=Run.seed, help="of the fits")
    parser.add_argument("--workers", type=int, help="processes; by default 2 for lone, and else 1")
    parser.add_argument("--only", default="", metavar="TEXT", help="just the scenes or stars whose name holds this")
    for name in ("stars", "cadences", "neighbors"):
        parser.add_argument(f"--{name}", type=int, default=getattr(Run, name), help="for lone; default %(default)s")
    options = vars(parser.parse_args())
    part = options.pop("part")
    options["workers"] = options["workers"] or (2 if part == "lone" else 1)
    PARTS[part](Run(**options))


if __name__ == "__main__":
    main()
