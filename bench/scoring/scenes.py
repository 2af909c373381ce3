"""Stars in their surroundings. Each scene can be de-trended with any signal, always with the same noise."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from astropy.io import fits
from scipy import ndimage

import everest_native as everest
from everest_native._base.missions import mission_named
from everest_native._base.types import Floats, Ints
from everest_native._pixels.photometry import MISSION_BITS
from everest_native._sim import Field, Star, simulate, write_field
from everest_native._sim.scene import Signal

from . import data

_EXPOSURE = 1625.0  # seconds of light in a long cadence


class Fitted(NamedTuple):
    star: everest.Everest
    factor: Floats  # (rows) the signal, before any dilution


class Scene(Protocol):
    def fit(self, signal: Signal, **options: Any) -> Fitted:
        """`options` are those of `detrend`."""


@contextmanager
def _copy(path: Path) -> Iterator[tuple[fits.HDUList, Floats, Path]]:
    """The file's contents, a time for each row, and a path to save them at, in a folder with no other star."""
    with fits.open(path, memmap=False) as hdus, tempfile.TemporaryDirectory() as folder:
        time = hdus[1].data["TIME"].astype(float)
        dated = np.isfinite(time)
        time[~dated] = np.interp(np.flatnonzero(~dated), np.flatnonzero(dated), time[dated])
        yield hdus, time, Path(folder) / path.name.removesuffix(".gz")


@dataclass(frozen=True)
class Lone:
    """A real star of campaign 5, whose pixels and errors the signal multiplies."""

    epic: int

    def __str__(self) -> str:
        return str(self.epic)

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        with _copy(data.star_file(self.epic)) as (hdus, time, path):
            factor, table = signal(time), hdus[1].data
            if self.epic in data.BRIGHT:
                columns = [hdus[2].data["FPIX"], table["FRAW"], table["FRAW_ERR"], table["FLUX"]]
            else:
                columns = [table["FLUX"], table["FLUX_ERR"]]
            for column in columns:
                np.multiply(column.T, factor, out=column.T)
            hdus.writeto(path, output_verify="silentfix", checksum=True)
            return Fitted(everest.detrend(path, neighbors=data.bright_files(self.epic), **options), factor)


class _Aperture(NamedTuple):
    time: Floats  # (n)
    pixels: Floats  # (n, pixels)
    places: Ints  # (pixels, 2) rows and columns from the brightest
    error: Floats  # (n) of the sum
    quality: Ints  # (n)


@cache
def _aperture(epic: int) -> _Aperture:
    with _copy(data.star_file(epic)) as (hdus, _, _):
        table, pixels, places = hdus[1].data, hdus[2].data["FPIX"].astype(float), np.argwhere(hdus[3].data)
        peak = places[np.argmax(np.nanmedian(pixels, axis=0))]
        time, error = table["TIME"].astype(float), table["FRAW_ERR"].astype(float)
        return _Aperture(time, pixels, places - peak, error, table["QUALITY"] & MISSION_BITS)


@dataclass(frozen=True)
class Blend:
    """The apertures of two bright stars, laid over each other. Stars of one module move alike, as a real pair does."""

    target: int
    other: int
    offset: tuple[int, int] | None  # rows and columns from peak to peak; None leaves the other star out
    other_varies: bool = False
    neighbors: bool = True

    def __str__(self) -> str:
        pair = f"{self.target} alone" if self.offset is None else f"{self.target} + {self.other} at {self.offset}"
        return pair + ", which varies" * self.other_varies + ", no neighbours" * (not self.neighbors)

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        target = _aperture(self.target)
        factor = np.nan_to_num(signal(target.time), nan=1.0)
        stars = [(target, target.places, not self.other_varies)]
        if self.offset is not None:
            other = _aperture(self.other)
            stars.append((other, other.places + self.offset, self.other_varies))
        everywhere = np.vstack([places for _, places, _ in stars])
        corner = everywhere.min(axis=0)
        cube = np.zeros((len(factor), *(np.ptp(everywhere, axis=0) + 1)))
        for star, places, varies in stars:
            rows, columns = (places - corner).T
            cube[:, rows, columns] += star.pixels * factor[:, None] if varies else star.pixels
        cube[:, ~np.nan_to_num(cube).any(axis=0)] = np.nan  # in neither aperture
        error = np.sqrt(sum(star.error**2 for star, _, _ in stars))
        quality = np.bitwise_or.reduce([star.quality for star, _, _ in stars])
        rest = [_aperture(epic) for epic in data.BRIGHT if self.neighbors and epic not in (self.target, self.other)]
        bad_bits = mission_named("K2").bad_bits
        guides = [np.where((star.quality & bad_bits == 0)[:, None], star.pixels, np.nan) for star in rest]
        options.pop("aperture", None)  # it is always the whole of both
        result = everest.detrend_arrays(target.time, cube, error, quality=quality, neighbors=guides, **options)
        return Fitted(result, factor)


@dataclass(frozen=True)
class Host:
    """A real faint star on a galaxy. The galaxy and the varying light are copies of its frames, and move alike."""

    epic: int
    galaxy: float  # its light over the star's
    offset: tuple[int, int] = (0, 0)  # rows and columns from the star to the light that varies
    blur: float = 1.0  # pixels: the galaxy's σ
    neighbors: bool = True

    def __str__(self) -> str:
        host = f" on a host of {self.galaxy:g} times its light" if self.galaxy else ", no host"
        place = f", signal at {self.offset}" if any(self.offset) else ""
        return f"{self.epic}{host}{place}" + ", no neighbours" * (not self.neighbors)

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        with _copy(data.star_file(self.epic)) as (hdus, time, path):
            factor, table = signal(time), hdus[1].data
            frames = np.nan_to_num(table["FLUX"].astype(float))
            extra = self.galaxy * ndimage.gaussian_filter(frames, (0, self.blur, self.blur), mode="constant")
            extra += (factor - 1)[:, None, None] * ndimage.shift(frames, (0, *self.offset), order=0)
            shot_noise = np.sqrt(extra.clip(0) / _EXPOSURE)
            table["FLUX"] += np.random.default_rng(1).normal(extra, shot_noise)
            table["FLUX_ERR"] = np.hypot(table["FLUX_ERR"], shot_noise)
            hdus[0].header["KEPMAG"] -= 2.5 * np.log10(1 + self.galaxy)
            hdus.writeto(path, output_verify="silentfix")
            neighbors = data.bright_files() if self.neighbors else []
            return Fitted(everest.detrend(path, neighbors=neighbors, **options), factor)


@dataclass(frozen=True)
class Simulated:
    """A star of the simulator. `guides` are the files of its neighbours."""

    field: Field
    star: Star
    guides: tuple[Path, ...]
    whole_stamp: bool = False  # the automatic aperture shuns a companion

    def __str__(self) -> str:
        beside = "".join(f", a star {np.hypot(c.dx, c.dy):.1f} pixels off" for c in self.star.companions)
        return (
            f"simulated field {self.field.seed}, Kp {self.star.magnitude:.1f}{beside}"
            + ", whole stamp" * self.whole_stamp
        )

    def fit(self, signal: Signal, **options: Any) -> Fitted:
        star = self.star
        options |= {"aperture": "all"} if self.whole_stamp else {}
        observed = simulate(self.field, Star(star.id, star.magnitude, signal, star.shape, star.companions))
        with tempfile.TemporaryDirectory() as folder:
            return Fitted(everest.detrend(observed.write(folder), neighbors=self.guides, **options), observed.truth)


@contextmanager
def guide_stars(field: Field, count: int = 4) -> Iterator[tuple[Path, ...]]:
    """The files of quiet stars of Kp 11.7 to 12.9, as neighbours for a simulated field."""
    stars = [Star(201000001 + i, magnitude) for i, magnitude in enumerate(np.linspace(11.7, 12.9, count))]
    with tempfile.TemporaryDirectory() as folder:
        yield tuple(write_field(folder, field, stars))
