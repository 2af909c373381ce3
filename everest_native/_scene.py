"""What the stamp shows: the sky, the target and other stars."""

from dataclasses import dataclass

import numpy as np

from ._errors import InputError
from ._types import Bools, Floats, Ints

Pixel = tuple[int, int]  # row, column

_SAMPLE = 400  # frames that the images are made from
_REACH = 2.0  # pixels between a star's catalogue position and its peak, given the roll and the PSF


@dataclass(frozen=True)
class Scene:
    """Images are (rows, columns) in e-/s, and zero where `collected` is not set."""

    collected: Bools
    typical: Floats  # the median frame, less the sky
    swept: Floats  # what each pixel reaches as the star moves, less the sky
    highest: Floats  # the 97.5th percentile, sky included, which decides saturation
    noise: float  # of a sky pixel in one long cadence
    clutter: float  # how uneven the sky is from pixel to pixel
    center: Pixel  # the target's
    resolved: bool  # whether the target has a peak of its own
    others: Bools  # pixels that belong to other stars
    peaks: list[Pixel]  # of the other stars


def sample_rows(usable: Bools) -> Ints:
    rows = np.flatnonzero(usable)
    sample: Ints = rows[np.linspace(0, len(rows) - 1, min(_SAMPLE, len(rows))).astype(int)]
    return sample


def percentiles(frames: Floats, *percents: float) -> list[Floats]:
    """Along the first axis, ignoring NaN, and 0 where all are NaN. Far faster than nanpercentile."""
    ordered = np.sort(np.where(np.isfinite(frames), frames, np.nan).astype(float), axis=0)
    last = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0)
    picks = [np.rint(last * percent / 100).astype(int)[None] for percent in percents]
    return [np.nan_to_num(np.take_along_axis(ordered, pick, axis=0)[0]) for pick in picks]


def grow(mask: Bools, *, diagonal: bool = False) -> Bools:
    """The mask and the pixels that touch it."""
    padded = np.pad(mask, 1)
    tall = padded[:-2] | padded[1:-1] | padded[2:]
    beside = tall if diagonal else padded[1:-1]
    grown: Bools = tall[:, 1:-1] | beside[:, :-2] | beside[:, 2:]
    return grown


def connected(mask: Bools, seed: Bools) -> Bools:
    """The seed, and all of the mask that can be reached from it."""
    while not np.array_equal(seed, larger := seed | (grow(seed) & mask)):
        seed = larger
    return seed


def distances(shape: tuple[int, ...], origin: tuple[float, float]) -> Floats:
    rows, columns = np.indices(shape)
    distance: Floats = np.hypot(rows - origin[0], columns - origin[1])
    return distance


def sky_floor(frames: Floats, collected: Bools) -> Floats:
    """(frames) The level of the faintest third of the stamp, before any aperture is known."""
    return percentiles(frames[:, collected].T, 33)[0]


def survey(frames: Floats, noise: float, has_sky: bool, position: tuple[float, float] | None, pipeline: Bools) -> Scene:
    """Find the stars in a sample of good `frames`, and which of them is the target."""
    collected = np.asarray(np.isfinite(frames).any(axis=0))
    (highest,) = percentiles(frames, 97.5)
    if has_sky:
        frames = np.subtract(frames, sky_floor(frames, collected)[:, None, None])
    typical, swept = percentiles(frames, 50, 95)
    # No star makes a pixel negative, so the negative ones show how far the sky alone departs from 0.
    below = typical[typical < 0]
    clutter = float(np.sqrt(np.mean(below**2))) if below.size else 0.0
    least = max(noise, 3 * clutter)
    if typical.max() <= least:
        raise InputError(
            f"there is no star in the stamp: its brightest pixel has {typical.max():.3g} e-/s, "
            f"and the sky varies by {max(noise, clutter):.3g}. Check that this is the right file"
        )

    owner, peaks = _basins(np.where(collected, typical, -np.inf), max(2 * noise, 2 * clutter))
    center, resolved = _find_target(typical, collected, peaks, position, pipeline, least)
    # A target without a peak lies on a brighter star's flank, and gets only the pixels around it.
    others = collected & (owner != owner[center] if resolved else distances(typical.shape, center) > 1.5)
    peaks = [peak for peak in peaks if peak != center]
    return Scene(collected, typical, swept, highest, noise, clutter, center, resolved, others, peaks)


def _basins(image: Floats, least: float) -> tuple[Ints, list[Pixel]]:
    """Each pixel's star, as the flat index of its peak, and the peaks, brightest first.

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
            parent[pixel] = pixel = parent[parent[pixel]]
        return pixel

    for pixel in np.argsort(-values, kind="stable")[: np.isfinite(values).sum()].tolist():
        above = sorted((pixel + step for step in around if pixel + step in parent), key=lambda p: -level[p])
        parent[pixel] = root(above[0]) if above else pixel
        meeting = sorted({root(p) for p in above}, key=lambda p: -level[p])
        for peak in meeting[1:]:
            if peak in confirmed or level[peak] - level[pixel] > max(least, 0.1 * level[peak]):
                confirmed.add(peak)
            else:
                parent[peak] = meeting[0]
    owner = np.full(values.size, -1)
    owner[list(parent)] = [root(pixel) for pixel in parent]
    peaks = [(p // width - 1, p % width - 1) for p in parent if parent[p] == p]
    return owner.reshape(-1, width)[1:-1, 1:-1], peaks


def _find_target(
    image: Floats,
    collected: Bools,
    peaks: list[Pixel],
    position: tuple[float, float] | None,
    pipeline: Bools,
    least: float,
) -> tuple[Pixel, bool]:
    """The target's pixel, and whether that is a peak."""
    if position is None:
        # Stamps are cut around their target, and a pipeline aperture lies on it.
        rows, columns = np.nonzero(pipeline if pipeline.any() else collected)
        distance = distances(image.shape, (float(rows.mean()), float(columns.mean())))
        return max(peaks, key=lambda peak: image[peak] / (1 + (distance[peak] / 1.5) ** 2) ** 3), True
    distance = distances(image.shape, position)
    near = [peak for peak in peaks if distance[peak] <= _REACH]
    if near:
        return max(near, key=lambda peak: image[peak] / (1 + distance[peak] ** 2) ** 2), True
    row, column = np.unravel_index(np.argmin(np.where(collected, distance, np.inf)), image.shape)
    here = (int(row), int(column))
    # A saturated star's top is flat, so its peak can lie anywhere along the bleed trail.
    top = image >= 0.8 * image[peaks[0]]
    if np.any(connected(top, distances(image.shape, peaks[0]) == 0) & (distance <= _REACH)):
        return peaks[0], True
    if image[distance <= _REACH].max(initial=0) <= least:
        raise InputError(
            f"there is no star at the target's position, row {here[0]} and column {here[1]} of the stamp. "
            "To measure another star, pass its pixels as aperture="
        )
    return here, False
