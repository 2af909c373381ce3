"""What the stamp shows: the background and the stars."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.statistics import percentiles
from .._base.types import Bools, Floats, Ints

Pixel = tuple[int, int]  # row, column

_FEWEST_FOR_FLOOR = 16  # pixels; a smaller stamp may be all star
_PLATEAU = 0.75  # of the saturation limit; above it, a bleed trail's ups and downs are the flat field's


@dataclass(frozen=True)
class Peak:
    """One star of the stamp."""

    at: Pixel
    light: float  # e-/s in all its pixels
    height: float  # e-/s in its brightest pixel, had that not filled up
    saturated: bool


@dataclass(frozen=True)
class Scene:
    """Images are (rows, columns) in e-/s, and zero where `covered` is not set."""

    collected: Bools
    covered: Bools  # those, and the dead pixels between them, where the images are interpolated
    typical: Floats  # the median frame, less the background
    swept: Floats  # what each pixel reaches as the star moves, less the background
    highest: Floats  # the 97.5th percentile, background included, which decides saturation
    noise: float  # of a background pixel in one long cadence
    clutter: float  # how uneven the background is from pixel to pixel
    least: float  # a pixel no brighter than this may be background
    background: float  # the usual level of the one that is still in the frames
    residual: float  # what an earlier subtraction left of the background, per pixel
    peaks: list[Peak]  # brightest first
    owner: Ints  # each pixel's star, as an index of `peaks`; -1 where not covered


def distances(shape: tuple[int, ...], origin: tuple[float, float]) -> Floats:
    rows, columns = np.indices(shape)
    distance: Floats = np.hypot(rows - origin[0], columns - origin[1])
    return distance


def collected_pixels(frames: Floats) -> Bools:
    """The pixels that have data. Cutouts fill those beyond the CCD's edge with NaN or with zeros."""
    return np.asarray(np.any(np.isfinite(frames) & (frames != 0), axis=0))


def survey(
    frames: Floats, noise: float, has_background: bool, limit: float, left_over: Callable[[Floats, float], float]
) -> Scene:
    """Find the stars in a sample of good `frames`. A pixel is full at `limit` e-/s; `left_over` is in `PixelSteps`."""
    collected = collected_pixels(frames)
    typical, swept, highest = percentiles(frames, 50, 95, 97.5)
    residual = level = 0.0
    if has_background:  # before any aperture is known, the faintest third of the stamp stands for it
        background = percentiles(frames[:, collected].T, 33)[0]
        typical, swept = percentiles(frames - background[:, None, None], 50, 95)
        level = float(np.median(background))
    elif collected.sum() >= _FEWEST_FOR_FLOOR:
        residual = left_over(typical[collected], noise)
    typical, covered = _bridge(typical - residual, collected)
    swept, _ = _bridge(swept - residual, collected)

    below = np.sort(typical[typical < 0])[1:]  # one cold pixel says nothing about the background
    clutter = float(np.sqrt(np.mean(below**2))) if below.size else 0.0
    least = max(
        noise, (4.3 if has_background else 3) * clutter
    )  # 3 sigma, though the faintest third lies below the mean
    image = np.where(covered, np.minimum(typical, _PLATEAU * limit), -np.inf)
    owner, tops = _basins(image, 2 * max(noise, clutter))
    peaks = _measure(typical, owner, tops, least, _PLATEAU * limit)
    return Scene(collected, covered, typical, swept, highest, noise, clutter, least, level, residual, peaks, owner)


def _bridge(image: Floats, collected: Bools) -> tuple[Floats, Bools]:
    """The image with dead pixels filled in, so that none cuts a star in two, and where it has values."""
    known = np.pad(np.where(collected, image, np.nan), 1, constant_values=np.nan)
    across = np.fmax(known[1:-1, :-2] + known[1:-1, 2:], known[:-2, 1:-1] + known[2:, 1:-1]) / 2
    filled = np.where(collected, image, across)
    return np.nan_to_num(filled), np.isfinite(filled)


def _measure(image: Floats, owner: Ints, tops: list[Pixel], least: float, plateau: float) -> list[Peak]:
    heights = np.array([image[top] for top in tops])
    lit = (owner >= 0) & (image > np.maximum(least, 0.01 * heights[owner]))
    lights = np.bincount(owner[lit], image[lit], len(tops)).tolist()
    peaks = []
    for index, (top, height, light) in enumerate(zip(tops, heights.tolist(), lights, strict=True)):
        if saturated := height >= plateau:
            # The middle of the trail. An unsaturated star has about 0.3 of its light in one pixel.
            full = np.argwhere((owner == index) & (image >= plateau))
            row, column = full[np.argmin(np.abs(full - full.mean(axis=0)).sum(axis=1))].tolist()
            top, height = (row, column), max(image[row, column], 0.3 * light)
        peaks.append(Peak(top, light, height, saturated))
    return peaks


def _basins(image: Floats, least: float) -> tuple[Ints, list[Pixel]]:
    """Each pixel's star, as an index of the peaks, and the peaks, brightest first.

    Pixels join their brightest neighbour, from the top down. Where two stars meet, the fainter one
    stays a star only if its peak stands clear of that saddle.
    """
    width = image.shape[1] + 2
    values = np.pad(image, 1, constant_values=-np.inf).ravel()
    level = values.tolist()
    around = [row * width + column for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column]
    parent: dict[int, int] = {}
    confirmed: set[int] = set()

    def root(pixel: int) -> int:
        while parent[pixel] != pixel:
            parent[pixel] = parent[parent[pixel]]
            pixel = parent[pixel]
        return pixel

    for pixel in np.argsort(-values, kind="stable")[: np.isfinite(values).sum()].tolist():
        above = [pixel + step for step in around if pixel + step in parent]
        parent[pixel] = root(max(above, key=level.__getitem__)) if above else pixel
        meeting = sorted(set(map(root, above)), key=level.__getitem__, reverse=True)
        for peak in meeting[1:]:
            if peak in confirmed or level[peak] - level[pixel] > max(least, 0.1 * level[peak]):
                confirmed.add(peak)
            else:
                parent[peak] = meeting[0]
    tops = {pixel: index for index, pixel in enumerate(p for p in parent if parent[p] == p)}
    owner = np.full(values.size, -1)
    owner[list(parent)] = [tops[root(pixel)] for pixel in parent]
    return owner.reshape(-1, width)[1:-1, 1:-1], [(p // width - 1, p % width - 1) for p in tops]
