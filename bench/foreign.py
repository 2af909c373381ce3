"""Score the search for foreign light, and print Markdown tables.

    python bench/foreign.py untouched|planted|spared|lone|fits|time [--draws N] [--seed N]

untouched  the rows that are flagged in the real stars as they are
planted    random asteroids, shadows, bands and dropouts in real pixels: how much of each is left
spared     random flares, eclipses and supernovae anywhere on real stamps, none of which may be flagged
lone       simulated stars of every kind, which should get no warning
fits       what is left of a few intruders in the good rows of the de-trended flux
time       the search's share of a fit

The real files are in the folder that EVEREST_TEST_DATA names. Only `fits` and `time` de-trend anything.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scoring import data, table

from everest_native import EverestWarning, InputError
from everest_native._base.types import Floats
from everest_native._io.pixel_file import PixelFile
from everest_native._model.fit import fit
from everest_native._model.loading import Loaded, load, read
from everest_native._model.neighbors import gather
from everest_native._model.options import Settings, parse_neighbors
from everest_native._pixels.aperture import parse_aperture
from everest_native._pixels.extract import extract
from everest_native._pixels.foreign.cutting import cut_patch
from everest_native._pixels.foreign.screen import screen
from everest_native._pixels.photometry import Photometry
from everest_native._result.good import good_rows
from everest_native._sim import Field, Star, signals, simulate

Random = np.random.Generator


class Stage:
    """A real star to whose stamp light can be added. An EVEREST file has only the aperture's pixels."""

    def __init__(self, path: Path) -> None:
        self.loaded, self._file = load(path), read(path)
        self.star = self.loaded.star
        star, places = self.star, np.argwhere(self.star.stamp.aperture)
        self.rows, self.columns = np.indices(star.stamp.aperture.shape)
        self.noise = float(np.median(star.flux_err[star.usable]))
        self.flux = float(np.median(star.pixels[star.usable].sum(axis=1)))
        centroid = star.pixels @ places / star.pixels.sum(axis=1)[:, None]
        self.centre = np.median(centroid[star.usable], axis=0)
        self.roll = np.nan_to_num(centroid - self.centre).clip(-2, 2)  # (n, 2), which all the sky shares
        self.image = np.zeros((len(star.time), *self.rows.shape))
        self.image[:, star.stamp.aperture] = np.nan_to_num(star.pixels)

    def moment(self, random: Random) -> Floats:
        """(n) Days from a usable cadence, or a little after it, that is not near either end."""
        times = self.star.time[self.star.usable]
        return self.star.time - times[int(random.uniform(0.12, 0.88) * len(times))] - random.uniform(0, 0.02)

    def point(self, place: Floats, width: float) -> Floats:
        """(n, rows, columns) Unit flux at `place` (n, 2) on the sky. Unlike the search's model, it has wings."""
        place, image = place + self.roll, np.zeros(self.image.shape)
        near = np.hypot(*(place - self.centre).T) < 30
        down, across = place[near].T[:, :, None, None]
        squared = ((self.rows - down) ** 2 + (self.columns - across) ** 2) / width**2
        image[near] = (1 + squared / 6) ** -4 / (2 * np.pi * width**2)
        return image

    def lit(self, light: Floats) -> Loaded:
        """The star with `light` (n, rows, columns) and its photon noise, in the same aperture."""
        light = light + np.random.default_rng(0).normal(size=light.shape) * np.sqrt(light.clip(0) / 1600)
        aperture = self.star.stamp.aperture
        if isinstance(self._file, PixelFile):
            found = extract(replace(self._file, flux=self._file.flux + light), parse_aperture(aperture), None)
            return Loaded(**found._asdict())
        return Loaded(replace(self.star, pixels=self.star.pixels + light[:, aperture]))


def searched(loaded: Loaded) -> Photometry:
    return screen(loaded.star, loaded.patch)


def between(random: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def crossing(stage: Stage, random: Random, speeds: tuple[float, float], sign: int = 1) -> Floats:
    """A source that passes within a pixel of the star, at `speeds` in pixels a day."""
    speed, angle, width = between(random, *speeds), random.uniform(0, 2 * np.pi), random.uniform(0.5, 0.9)
    heading, days = np.array([np.sin(angle), np.cos(angle)]), stage.moment(random)
    closest = stage.centre + random.uniform(-1, 1) * heading[::-1] * [1, -1]
    delays = stage.star.step * (np.linspace(-0.4, 0.4, 5) if speed > 20 else np.zeros(1))
    images = sum(stage.point(closest + speed * (days + delay)[:, None] * heading, width) for delay in delays)
    return sign * stage.noise * between(random, 15, 300) * images / len(delays)


def band(stage: Stage, random: Random) -> Floats:
    days = stage.moment(random)[:, None, None]
    offset = stage.rows - stage.centre[0] - between(random, 2, 20) * random.choice([-1, 1]) * days
    shape = np.exp(-0.5 * (offset / between(random, 0.8, 5)) ** 2 - (days / 1.5) ** 4)
    return random.choice([-1, 1]) * stage.noise * between(random, 0.7, 10) * shape


def dropout(stage: Stage, random: Random) -> Floats:
    """In one of the four brightest pixels, by 2 to 20 % at first."""
    pixel = np.argsort(-np.median(stage.image, axis=0).ravel())[random.integers(4)]
    days, lasting = stage.moment(random), random.uniform(0.1, 0.9)
    healed = np.exp(-days.clip(0) / between(random, 0.1, 1))
    loss = between(random, 0.02, 0.2) * (days > 0) * (lasting + (1 - lasting) * healed)
    return -stage.image * loss[:, None, None] * (np.arange(stage.rows.size) == pixel).reshape(stage.rows.shape)


def astrophysical(stage: Stage, random: Random, shape: Callable[[Floats], Floats]) -> Floats:
    """A fixed source on the target, one time in four, or else anywhere on the stamp, of 5 to 3,000 times the noise."""
    curve = shape(stage.moment(random) / between(random, 0.3, 3))[:, None, None]
    size = stage.noise * between(random, 5, 3000)
    if random.random() < 0.25:
        return stage.image * curve * min(size / stage.flux, 0.9 if curve.min() < 0 else np.inf)
    place = random.uniform(-0.5, np.array(stage.rows.shape) - 0.5)
    size = min(size, stage.flux) if curve.min() < 0 else size
    return size * (curve - curve.min()) * stage.point(place, random.uniform(0.5, 0.9))


INTRUDERS: dict[str, Callable[[Stage, Random], Floats]] = {
    "Asteroid, 1 to 5 pixels a day": partial(crossing, speeds=(1, 5)),
    "Asteroid, 5 to 50": partial(crossing, speeds=(5, 50)),
    "Asteroid, 50 to 200": partial(crossing, speeds=(50, 200)),
    "Cross-talk, 5 to 50": partial(crossing, speeds=(5, 50), sign=-1),
    "Rolling band": band,
    "Dropout": dropout,
}
SIGNALS: dict[str, Callable[[Floats], Floats]] = {
    "Flare": lambda days: (days > 0) * np.exp(-days.clip(0) / 0.05),
    "One eclipse": lambda days: -(1 - np.abs(days) / 0.15).clip(0),
    "Total eclipse of days": lambda days: -1.0 * ((days > 0) & (days < 2)),
    "Eclipsing binary": lambda days: -1.0 * (days % 3 < 0.12),
    "Supernova": lambda days: (days / 8).clip(0) ** 2 * np.exp(2 - (days / 4).clip(0)),
}


def real_files(*folders: str) -> list[Path]:
    root = data.star_file(data.FAINT).parent.parent
    return [path for folder in folders for path in sorted((root / folder).glob("*.fits*")) if "trim" not in path.name]


def stages() -> list[Stage]:
    return [Stage(path) for path in real_files("k2", "kepler", "everest")]


def findings(before: Photometry, after: Photometry) -> list[str]:
    return after.warnings[len(before.warnings) :]


def untouched(draws: int, random: Random) -> None:
    table.heading("Real stars as they are", "Files", "Stars", "With a warning", "Rows", "Flagged", "In 1,000")
    texts = []
    for folders in (("k2", "kepler", "everest"), ("tess-ic2391",)):
        counts = []
        for path in real_files(*folders):
            try:
                loaded = load(path)
            except InputError:
                continue
            star, after = loaded.star, searched(loaded)
            texts += [f"- {path.name}: {text}" for text in findings(star, after)]
            counts.append((1, bool(findings(star, after)), len(star.time), len(after.foreign)))
        total = np.sum(counts, axis=0)
        table.row(", ".join(folders), *total, f"{1000 * total[3] / total[2]:.2f}")
    print("", *texts, sep="\n")


def worst(change: Floats) -> float:
    """Of its means over three hours."""
    return float(np.abs(np.convolve(change, np.ones(6) / 6, "valid")).max())


def planted(draws: int, random: Random) -> None:
    columns = ("Found", "Median left, of its size", "Over 2 % of the flux: planted", "Left")
    table.heading("Intruders in real pixels, by the raw flux of the unflagged rows", "Intruder", "Pixels", *columns)
    real = [(stage, searched(stage.loaded)) for stage in stages()]
    for name, intruder in INTRUDERS.items():
        for whole in (True, False):
            found, before, after = [], [], []
            for stage, clean in (pair for pair in real * draws if (pair[0].loaded.patch is not None) == whole):
                lit = stage.lit(intruder(stage, random))
                star, rows = searched(lit), lit.star.usable & clean.usable
                size = worst((lit.star.pixels.sum(axis=1) - stage.star.pixels.sum(axis=1))[rows])
                rows[list(star.foreign)] = False
                found.append(bool(set(star.foreign) - set(clean.foreign)))
                before.append(size / stage.flux)
                after.append(worst((star.pixels.sum(axis=1) - clean.pixels.sum(axis=1))[rows]) / stage.flux)
            left, large = np.median(np.divide(after, before)), np.sum(np.array([before, after]) > 0.02, axis=1)
            table.row(name, "stamp" if whole else "aperture", f"{sum(found)} of {len(found)}", f"{left:.3f}", *large)


def spared(draws: int, random: Random) -> None:
    table.heading("Stars' signals in real pixels", "Signal", "Planted", "With rows flagged in it, or a pixel corrected")
    real = [(stage, searched(stage.loaded)) for stage in stages()]
    for name, shape in SIGNALS.items():
        harmed = []
        for stage, clean in real * draws:
            light = astrophysical(stage, random, shape)
            lit = stage.lit(light)
            star, total = searched(lit), np.abs(light - np.median(light, axis=0)).sum(axis=(1, 2))
            new = sorted(set(star.foreign) - set(clean.foreign))
            if np.any(total[new] > 0.1 * total.max()) or star.pixels is not lit.star.pixels:
                harmed.append(f"{stage.star.target.name}: {findings(lit.star, star)}")
        table.row(name, len(real) * draws, len(harmed), *harmed)


def lone_stars(count: int, random: Random) -> Iterator[tuple[str, Star]]:
    size = partial(between, random)
    for number in range(count):
        kinds = {
            "quiet": None,
            "spotted": signals.spots(size(0.3, 30), size(1e-3, 0.1), number),
            "flaring": signals.flares(random.uniform(2307, 2380, 20), [size(0.01, 5) for _ in range(20)]),
            "eclipsing": signals.eclipsing_binary(2308, size(1, 40), size(0.1, 0.5), size(0.01, 0.85)),
            "contact binary": signals.contact_binary(size(0.22, 1), size(0.05, 0.6)),
            "RR Lyrae": signals.rr_lyrae(size(0.3, 0.7), size(0.3, 1.2), number, blazhko=0.2),
        }
        for kind, signal in kinds.items():
            yield kind, Star(201000000 + int(random.integers(10**6)), random.uniform(9, 18), signal)


def simulated(field: Field, star: Star) -> Loaded:
    with tempfile.TemporaryDirectory() as folder:
        return load(simulate(field, star).write(folder))


def lone(draws: int, random: Random) -> None:
    table.heading("Lone simulated K2 stars of Kp 9 to 18", "Stars", "Saturated", "With a warning")
    saturated, texts = [], []
    for kind, member in lone_stars(5 * draws, random):
        loaded = simulated(Field(seed=int(random.integers(1000)), roll=random.uniform(0.5, 1.5)), member)
        saturated.append(loaded.star.stamp.saturated)
        if found := findings(loaded.star, searched(loaded)):
            texts.append(f"- {kind}, Kp {member.magnitude:.1f}: {found}")
    table.row(len(saturated), sum(saturated), len(texts))
    print("", *texts, sep="\n")


def fits(draws: int, random: Random) -> None:
    table.heading(f"nPLD on EPIC {data.FAINT}: the worst three hours of the good rows", "Intruder", "Without", "With")
    stage = Stage(data.star_file(data.FAINT))
    neighbors = gather(stage.loaded, parse_neighbors(data.bright_files()), Settings())
    both = [Settings(safeguards=False), Settings()]
    cleans = [fit(stage.loaded, neighbors, (), settings) for settings in both]
    for name, intruder in INTRUDERS.items():
        lit, cells = stage.lit(intruder(stage, random)), []
        for settings, clean in zip(both, cleans, strict=True):
            record = fit(lit, neighbors, (), settings)
            change = (record.flux - clean.flux)[good_rows(record) & good_rows(clean)] / stage.flux
            cells.append(f"{worst(change - np.median(change)):.1%}")
        table.row(name, *cells)


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time."""
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def timing(draws: int, random: Random) -> None:
    table.heading("CPU time on one thread", "Star", "Search, ms", "Its memory, MB", "Fit without it, ms")
    neighbors = parse_neighbors(data.bright_files()[1:])
    stars = {str(epic): load(data.star_file(epic)) for epic in (data.BRIGHT[0], data.FAINT)}
    stars["Simulated, Kp 12"] = simulated(Field(), Star(201000001, 12))
    stars["The same, 100,000 short cadences"] = simulated(Field(cadences=100_000, short_cadence=True), Star(1, 12))
    for name, loaded in stars.items():
        star = loaded.star
        cube = np.random.default_rng(0).random((len(star.time), *star.stamp.aperture.shape), np.float32)

        def search(loaded: Loaded = loaded, cube: Floats = cube) -> None:
            if loaded.patch:  # which was cut when the file was loaded, and is part of the cost
                cut_patch(loaded.star, cube)
            searched(loaded)

        tracemalloc.start()
        search()
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        whole = "-"
        if name.isdigit():
            plain = partial(fit, loaded, gather(loaded, neighbors, Settings()), (), Settings(safeguards=False))
            whole = f"{1000 * seconds(plain, 2):.0f}"
        table.row(name, f"{1000 * seconds(search, 5):.0f}", f"{memory:.0f}", whole)


def main() -> None:
    tests = {"untouched": untouched, "planted": planted, "spared": spared, "lone": lone, "fits": fits, "time": timing}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tests", nargs="+", choices=tests)
    parser.add_argument("--draws", type=int, default=3, help="for each real star and kind")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EverestWarning)
    for name in arguments.tests:
        tests[name](arguments.draws, np.random.default_rng(arguments.seed))


if __name__ == "__main__":
    main()
