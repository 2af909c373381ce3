"""The eclipse depth that survives in simulated crowded apertures, and whether the star gets a warning.

python bench/crowding.py [CADENCES] [--seeds N]
"""

import argparse
import itertools
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import everest_native as everest
from everest_native._sim import Companion, Field, Star, signals, simulate, write_field

CASES = {
    "alone": (),
    "at the edge, 1 mag fainter": (Companion(3.5, 1.5, 1.0),),
    "0.7 pixels, 0.5 mag fainter": (Companion(0.6, 0.36, 0.5),),
    "3 pixels, equal": (Companion(3.0, 0.0, 0.0),),
}
DEPTHS = (0.2, 0.002, 0.0004)  # the last is too shallow to be clipped or found, so the fit sees it
EPHEMERIS = (2307.3, 2.37, 0.16)  # t0, period, duration
SHAPE = (13, 15)


def both_stars(companions: tuple[Companion, ...]) -> np.ndarray:
    """The pixels within 3.3 of the target or of a companion."""
    rows, columns = np.indices(SHAPE) - (np.array(SHAPE)[:, None, None] - 1) / 2
    places = [(0, 0), *((other.dx, other.dy) for other in companions)]
    return np.any([np.hypot(columns - dx, rows - dy) < 3.3 for dx, dy in places], axis=0)


def depth(star: everest.Everest, flux: np.ndarray, truth: np.ndarray) -> float:
    """The eclipse in `flux` over that in `truth`, by least squares with a baseline for each eclipse."""
    t0, period, duration = EPHEMERIS
    epoch = np.rint((star.time - t0) / period)
    offset = star.time - t0 - epoch * period
    near = (np.abs(offset) < 2 * duration) & np.isfinite(flux)
    near[star.badmask] = False
    seen = planted = 0.0
    for rows in (near & (epoch == number) for number in np.unique(epoch[near])):
        outside = rows & (truth == 1)
        if min(np.sum(outside & (offset < 0)), np.sum(outside & (offset > 0))) > 2:
            baseline = np.polyval(np.polyfit(offset[outside], flux[outside], 1), offset[rows])
            seen += (1 - flux[rows] / baseline) @ (1 - truth[rows])
            planted += (1 - truth[rows]) @ (1 - truth[rows])
    return seen / planted


def measure(
    field: Field,
    neighbors: list[Path],
    folder: str,
    companions: tuple[Companion, ...],
    aperture: str,
    planted: float,
    masked: bool,
    magnitude: float = 13.0,
) -> tuple[everest.Everest, float, float]:
    """The star, the share of the depth that dilution leaves, and the share of that which PLD leaves."""
    target = Star(201000001, magnitude, signals.transit(*EPHEMERIS, planted), SHAPE, companions)
    simulation = simulate(field, target)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        star = everest.detrend(
            simulation.write(folder),
            neighbors=neighbors,
            aperture=both_stars(companions) if aperture == "both" else aperture,
            planets=[EPHEMERIS] if masked else (),
            threads=1,
        )
    # The same scene without the eclipse has the same motion and noise, so the ratio shows dilution alone.
    control = simulate(field, replace(target, signal=None)).flux[:, star.aperture].sum(axis=1, dtype=float)
    diluted = depth(star, star.fraw / control, simulation.truth)
    return star, diluted, depth(star, star.flux, simulation.truth) / diluted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cadences", type=int, nargs="?", default=1200)
    parser.add_argument("--seeds", type=int, default=3, help="how many fields; the table has the median")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        fields = [Field(seed=seed, cadences=options.cadences) for seed in range(options.seeds)]
        others = [Star(201000002 + i, 11.5 + 0.3 * i) for i in range(4)]
        neighbors = [write_field(f"{folder}/{field.seed}", field, others) for field in fields]
        print("| Companion | Aperture | Depth | Dilution leaves | PLD leaves | PLD leaves if masked | Warned |")
        print("|---|---|---|---|---|---|---|")
        for (name, companions), aperture, planted in itertools.product(CASES.items(), ("auto", "both"), DEPTHS):
            if aperture == "both" and not companions:
                continue
            plain, masked = (
                [
                    measure(field, paths, folder, companions, aperture, planted, mask)
                    for field, paths in zip(fields, neighbors, strict=True)
                ]
                for mask in (False, True)
            )
            shares = [np.median([run[i] for run in runs]) for runs, i in ((plain, 1), (plain, 2), (masked, 2))]
            warned = sum(
                any(each.code in ("crowded", "eclipse_offset", "signal_off_target") for each in star.warnings)
                for star, _, _ in plain
            )
            cells = [name, aperture, f"{100 * planted:g} %", *(f"{share:.2f}" for share in shares)]
            print("|", " | ".join(cells), f"| {warned} of {len(plain)} |", flush=True)


if __name__ == "__main__":
    main()
