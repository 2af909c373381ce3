"""`crowding` against the truth: the target's light in the aperture, measured without the other star, over all of it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.ndimage import shift
from scoring import data, table

from everest_native._base.types import Floats
from everest_native._model.loading import load
from everest_native._sim import Companion, Field, Star, simulate

from .editing import position, saved

_BLENDS = 100  # of each kind
_CLOSEST, _FURTHEST = 1.5, 4.0  # pixels
_CONTRAST = (-2.0, 3.0)  # magnitudes by which the other star is fainter
# Bright TESS stars with little else within three pixels. What there is counts as theirs in the truth.
_LONE = (144755455, 144996772, 144997798, 92475268, 92583560, 93021329, 93268096, 93268140, 93912319, 93269120)

Outcome = tuple[float, float]  # found and true


def _judge(hdus: fits.HDUList, target: Floats, other: Floats) -> Outcome:
    """From the usual images of the two stars."""
    with saved(hdus) as path:
        stamp = load(path)[0].stamp
    return stamp.crowding, target[stamp.aperture].sum() / (target + other)[stamp.aperture].sum()


def _simulated(mission: str, rng: np.random.Generator, alone: bool = False) -> Iterator[Outcome]:
    for number in range(_BLENDS):
        wide = mission == "TESS"
        field = Field(int(rng.integers(2**31)), 200, mission=mission, sky=150, subtract_sky=not wide)
        magnitude = rng.uniform(9, 14.5) if wide else rng.uniform(13.7, 17.5) - 2 * alone
        angle, apart = rng.uniform(0, 2 * np.pi), rng.uniform(_CLOSEST, _FURTHEST)
        other = [] if alone else [Companion(apart * np.cos(angle), apart * np.sin(angle), rng.uniform(*_CONTRAST))]
        lone, blend = (simulate(field, Star(201000001 + number, magnitude, None, (13, 13), c)) for c in ([], other))
        target, both = (np.nanmedian(each.flux - wide * each.sky[:, None, None], axis=0) for each in (lone, blend))
        hdus = blend.to_hdulist()
        hdus[1].header.remove("CROWDSAP", ignore_missing=True)
        yield _judge(hdus, target, both - target)


def _sky_free(hdus: fits.HDUList) -> Floats:
    cube = np.nan_to_num(hdus[1].data["FLUX"].astype(float))
    return cube if hdus[1].header["BACKAPP"] else cube - np.percentile(cube, 15, axis=(1, 2), keepdims=True)


def _real(paths: list[Path], rng: np.random.Generator) -> Iterator[Outcome]:
    """One file's star is scaled, moved by whole pixels and added to another's, or to itself if there is no other."""
    files = [fits.open(path, memmap=False) for path in paths]
    cubes, places = [_sky_free(hdus) for hdus in files], [position(hdus) for hdus in files]
    for _ in range(_BLENDS):
        first, second = rng.choice(len(files), 2, replace=len(files) == 1)
        steps = np.zeros(2)
        while not _CLOSEST <= np.hypot(*(places[second] + steps - places[first])) <= _FURTHEST:
            steps = rng.integers(-4, 5, 2)
        target, other = (np.median(cubes[which], axis=0) for which in (first, second))
        scale = 10 ** (-0.4 * rng.uniform(*_CONTRAST)) * target.sum() / other.sum()
        added = scale * shift(cubes[second], (0, *steps), order=0)
        hdus = fits.HDUList([hdu.copy() for hdu in files[first]])
        hdus[1].data["FLUX"] += added
        hdus[1].header.remove("CROWDSAP", ignore_missing=True)
        yield _judge(hdus, target, np.median(added, axis=0))


def report(seed: int) -> None:
    rng = np.random.default_rng(seed)
    lone = [path for path in data.cutouts() if any(f"TPF{number}_" in path.name for number in _LONE)]
    kinds = {
        "Simulated K2": _simulated("K2", rng),
        "Simulated TESS": _simulated("TESS", rng),
        "Two real TESS stars": _real(lone, rng),
        "A real K2 star, twice": _real([data.star_file(data.FAINT)], rng),
        "Simulated K2, alone": _simulated("K2", rng, alone=True),
        "Simulated TESS, alone": _simulated("TESS", rng, alone=True),
    }
    title = f"Blends {_CLOSEST} to {_FURTHEST} pixels apart, seed {seed}: crowding less the truth"
    table.heading(title, "Blends", "Within 0.1", "Median", "Lowest", "Highest", "Truth, median")
    for name, outcomes in kinds.items():
        found, true = np.array(list(outcomes)).T
        spread = (f"{error:+.3f}" for error in np.nanpercentile(found - true, [50, 0, 100]))
        table.row(name, f"{np.sum(np.abs(found - true) <= 0.1)} of {len(true)}", *spread, f"{np.median(true):.2f}")
