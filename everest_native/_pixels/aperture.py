"""Chooses the pixels that are summed."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.convert import as_path
from .._base.errors import InputError, naming
from .._base.limits import MOST_APERTURE_PIXELS, check_aperture_pixels
from .._base.statistics import robust_scatter
from .._base.types import Bools, Floats
from .._io.fits_reader import open_fits
from .._io.header import value
from .._io.target import Target
from .locate import LocatedTarget
from .morphology import dilate, flood_fill
from .photometry import Stamp
from .scene import Scene, distances

NAMED = ("auto", "pipeline", "threshold", "all")

# The automatic aperture takes the pixels that reach the highest of the next three thresholds.
_NOISE_THRESHOLD = (
    10  # times a background pixel's noise; a fainter pixel brings more of the background's errors than light
)
_CLUTTER_THRESHOLD = 2  # times the background's unevenness, which would otherwise pass for the star's wings
_WING_THRESHOLD = 2e-3  # of the peak; it gives a bright K2 star about 40 pixels, as the paper's masks have
_CORE_SHARE = 0.3  # of the peak; the pixels beside it have about this much, so no threshold lies higher
_UNPADDED_SHARE = 0.8  # of the limit on pixels; the rest is room for padding saturated columns
_THRESHOLD_STEP = 1.5  # a halo falls about as radius^-2, so each step drops a third of its pixels
_REACHING = 0.1  # of another star's peak; Kepler's images fall to that about two pixels out
_LIGHTKURVE_SIGMAS = 3  # its threshold, above the stamp's median
_K2SFF_MASKS = range(10, 20)  # K2SFF's numbers for the planes of PRF_APER_TBL


@dataclass(frozen=True)
class ApertureChoice:
    """The `aperture` option. `kind` is one of NAMED, "k2sff" with a `file`, or "custom" with an `image`."""

    kind: str = "auto"
    image: Bools | None = None
    file: Path | None = None


AUTOMATIC = ApertureChoice()


def parse_aperture(aperture: Any) -> ApertureChoice:
    if isinstance(aperture, str) and aperture.lower() in NAMED:
        return ApertureChoice(aperture.lower())
    if isinstance(aperture, str) and "." not in aperture and not os.path.exists(aperture):
        raise InputError(
            f"aperture is {aperture!r}, but must be {', '.join(map(repr, NAMED))}, a boolean image or a K2SFF file"
        )
    if isinstance(aperture, str | os.PathLike):
        return ApertureChoice("k2sff", file=as_path(aperture))
    return ApertureChoice("custom", image=_checked_image(aperture))


def automatic(scene: Scene, star: LocatedTarget, saturated: bool) -> Bools:
    """The pixels that the target lights at some time, short of other stars.

    A faint star's aperture ends where a pixel would add more noise than light. A bright star's ends
    at about 40 pixels, like the paper's: beyond that, more pixels only dilute the prior.
    """
    peak = min(star.height, scene.typical.max())
    threshold = max(_NOISE_THRESHOLD * scene.noise, _CLUTTER_THRESHOLD * scene.clutter, _WING_THRESHOLD * peak)
    threshold = min(threshold, _CORE_SHARE * peak)
    core = distances(star.own.shape, star.center) == 0
    while True:
        aperture = flood_fill(star.own & (scene.swept > threshold), core) | (dilate(core) & star.own)
        if saturated:
            aperture = dilate(aperture, diagonal=True) & star.own
        # The halo of a naked-eye star would pass the limit.
        if aperture.sum() <= _UNPADDED_SHARE * MOST_APERTURE_PIXELS or threshold > _CORE_SHARE * peak:
            return aperture
        threshold *= _THRESHOLD_STEP


def above_threshold(frames: Floats) -> Bools:
    """lightkurve's threshold mask of `frames` (n, rows, columns).

    Of the patches whose median flux stands out from the stamp's, it is the one nearest the middle.
    """
    seen = np.asarray(np.isfinite(frames).any(axis=0))
    image = np.zeros(seen.shape, frames.dtype)
    for row in range(len(image)):  # one at a time, since short cadence would be copied twice over
        if seen[row].any():
            image[row, seen[row]] = np.nanmedian(frames[:, row, seen[row]], axis=0)
    level = np.median(image[seen])
    sigma = robust_scatter(image[seen] - level)
    bright: Bools = seen & (image >= level + _LIGHTKURVE_SIGMAS * sigma)
    if not bright.any():
        raise InputError(
            "no pixel reaches the threshold, as when the star fills its stamp or is very faint. Use aperture='auto'"
        )
    # lightkurve's middle lies half a pixel beyond the true one, and the first of equally near pixels wins.
    away = np.where(bright, distances(image.shape, (frames.shape[1] / 2, frames.shape[2] / 2)), np.inf)
    return flood_fill(bright, np.arange(image.size).reshape(image.shape) == away.argmin())


def _checked_image(aperture: Any) -> Bools:
    """The user's image, checked as far as can be without the stamp."""
    try:
        image = np.asarray(aperture, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the aperture is not an image of True and False") from None
    if image.ndim != 2:
        raise InputError(f"the aperture has shape {image.shape}, but must be an image of the stamp's rows and columns")
    if not np.isin(image, (0, 1)).all():
        raise InputError(
            "the aperture has values other than True and False. For the mission's bit image, pass image & 2 > 0"
        )
    if not image.any():
        raise InputError("the aperture has no pixels. Set at least one to True")
    check_aperture_pixels(int(image.sum()))
    return image > 0


def k2sff_number(saturated: bool) -> int:
    """The paper's choice among the K2SFF masks."""
    return 19 if saturated else 15


def k2sff(path: Path, target: Target, shape: tuple[int, ...], saturated: bool) -> Bools:
    with naming(path), open_fits(path) as reader:
        other = Target.from_header(reader.header)
        while (header := reader.next_header()) is not None and value(header, "EXTNAME") != "PRF_APER_TBL":
            pass
        masks = None if header is None else reader.image()
        if masks is None or masks.ndim != 3 or len(masks) != len(_K2SFF_MASKS):
            raise InputError("this is not a K2SFF file: it has no PRF_APER_TBL. Use aperture='auto'")
        if not other.same_star(target) or other.whole_season != target.whole_season:
            raise InputError(
                f"this K2SFF file is of {other.name} in campaign {other.season}, not of {target.name} in "
                f"campaign {target.season}. Give that star's file, or use aperture='auto'"
            )
        mask: Bools = masks[_K2SFF_MASKS.index(k2sff_number(saturated))] > 0.5  # fpack blurs 0 and 1
        if mask.shape != shape or not mask.any():
            raise InputError(
                f"its mask has shape {mask.shape} and {mask.sum()} pixels, but the stamp has shape {shape}. "
                "Use aperture='auto'"
            )
    return mask


def contamination(scene: Scene, star: LocatedTarget, aperture: Bools) -> float:
    """The light of the brightest other star that reaches the aperture, over the target's."""
    beside = dilate(aperture, diagonal=True) & scene.covered
    reach = np.zeros(len(scene.peaks))  # each star's brightest pixel in or beside the aperture
    np.maximum.at(reach, scene.owner[beside], scene.typical[beside])
    heights = [
        peak.height for peak in star.others if reach[scene.owner[peak.at]] > _REACHING * scene.typical[peak.at] > 0
    ]
    return max(star.blend, max(heights, default=0) / star.height)


def catalogue_contamination(stamp: Stamp, target: Target) -> float:
    """The brightest listed source in or touching the aperture, over the target."""
    rows, columns = np.nonzero(stamp.aperture)
    ratios = [
        10 ** (0.4 * min(target.magnitude - source.magnitude, 50))
        for source in stamp.nearby
        if source.id not in (None, target.id) and source.magnitude is not None and target.magnitude is not None
        if np.any(np.hypot(rows - source.row, columns - source.column) <= 1)
    ]
    return max(ratios, default=0.0)
