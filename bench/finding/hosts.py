"""The stars that transits are planted in. Each is a scene: its pixels take any signal, and are then de-trended."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from cutouts.editing import saved, star_image
from scoring import data
from scoring.scenes import Fitted, Lone, Scene, Simulated, guide_stars

import everest_native as everest
from everest_native._base.missions import LONG_CADENCE
from everest_native._planets.shape import transit_shape
from everest_native._sim import Field, Star, signals
from everest_native._sim.scene import Signal

FLARE_STAR = 211983544  # campaign 18, Kp 17.4; it has no neighbours here
TUNED_ON = ("211541097", "211562654", "211956421")

# t0, period, duration and depth, as fitted here. The last two stars' were planted by the files' author.
_KNOWN = {
    211562654: (
        (2314.7777, 10.79252, 0.1513, 781e-6),
        (2311.1563, 22.62909, 0.1425, 754e-6),
        (2306.6615, 0.469282, 0.0571, 153e-6),
        (2342.2749, 4.2514, 0.108, 205e-6),
        (2344.0626, 2.15297, 0.075, 165e-6),
        (2340.5395, 6.7338, 0.117, 125e-6),
    ),
    211492412: ((2315.86, 5.6375, 0.16, 400e-6),),
    211906824: ((2309.444, 14.723, 0.1, 200e-6),),
}


@dataclass(frozen=True)
class RealK2:
    """A real star with its known transits divided out."""

    epic: int

    def __str__(self) -> str:
        return str(self.epic)

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        def factor(time: Any) -> Any:
            own = [
                1 - depth * transit_shape(time, *planet, impact=0.3, exposure=LONG_CADENCE)
                for *planet, depth in _KNOWN.get(self.epic, ())
            ]
            return signal(time) / np.prod(own, axis=0)

        if self.epic != FLARE_STAR:
            return Lone(self.epic).fit(factor, **options)
        with fits.open(data.star_file(self.epic), memmap=False) as hdus:
            table = hdus[1].data
            planted = factor(np.nan_to_num(table["TIME"]))
            table["FLUX"] *= planted[:, None, None]
            with saved(hdus) as path:
                return Fitted(everest.detrend(path, **options), planted)


@dataclass(frozen=True)
class Active:
    """A simulated star with spots or pulsations, and in every third case flares."""

    number: int
    field: Field
    guides: tuple[Path, ...]

    def __str__(self) -> str:
        return f"active{self.number}"

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        rng = np.random.default_rng([17, self.number])
        period, size, magnitude = np.exp(rng.uniform(*np.log([[0.7, 0.002, 11.5], [10, 0.03, 15]])))
        own = [signals.spots(period, size, self.number)]
        if self.number % 3 == 0:
            own.append(signals.flares(2307 + rng.uniform(0, 73, 15), size * rng.uniform(0.2, 2, 15)))
        scene = Simulated(self.field, Star(201002000 + self.number, magnitude), self.guides)
        return scene.fit(signals.product(signal, *own), **options)


@dataclass(frozen=True)
class Cutout:
    """A TESS cutout. The signal is a share of the aperture's light, and lies `offset` pixels from the target."""

    path: Path
    offset: tuple[float, float] = (0, 0)

    def __str__(self) -> str:
        return self.path.name.split("_")[0]

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        options |= {"neighbors": self.path.parent}
        plain = everest.detrend(self.path, **options)
        with fits.open(self.path, memmap=False) as hdus:
            image, factor = star_image(hdus, self.offset), signal(plain.time)
            light = np.median(plain.fraw[plain.good]) * (factor - 1)
            hdus[1].data["FLUX"] += light[:, None, None] * image / image[plain.aperture].sum()
            with saved(hdus) as copy:
                return Fitted(everest.detrend(copy, aperture=plain.aperture, **options), factor)


@dataclass(frozen=True)
class Sample:
    hosts: list[Scene]
    trials: int  # for each host
    nulls: int
    periods: tuple[float, float]  # days: the range that is planted in; both pipelines search a little beyond it


@contextmanager
def sample(name: str) -> Iterator[Sample]:
    if name == "k2":
        yield Sample([RealK2(epic) for epic in (*data.LONE, FLARE_STAR)], 72, 20, (2.0, 24.0))
    elif name == "tess":
        yield Sample([Cutout(path) for path in data.cutouts()], 2, 1, (1.0, 8.0))
    else:
        field = Field(seed=17)
        with guide_stars(field) as guides:
            yield Sample([Active(number, field, guides) for number in range(12)], 10, 5, (2.0, 24.0))
