"""Chooses the pixels that are summed."""

import os
from typing import Any

import numpy as np

from ._errors import InputError, naming
from ._fits import as_path, open_fits
from ._header import value
from ._limits import MOST_APERTURE_PIXELS, check_aperture_pixels
from ._locate import Sighting
from ._photometry import Stamp
from ._scene import Scene, connected, distances, grow
from ._target import Target
from ._types import Bools, PathLike

NAMED = ("auto", "pipeline", "all")


def aperture_kind(aperture: Any) -> str:
    """One of NAMED, "k2sff" for a path, or "custom" for an image."""
    if isinstance(aperture, str) and aperture.lower() in NAMED:
        return aperture.lower()
    if isinstance(aperture, str) and "." not in aperture and not os.path.exists(aperture):
        raise InputError(
            f"aperture is {aperture!r}, but must be 'auto', 'pipeline', 'all', a boolean image or a K2SFF file"
        )
    return "k2sff" if isinstance(aperture, str | os.PathLike) else "custom"


def automatic(scene: Scene, star: Sighting, saturated: bool) -> Bools:
    """The pixels that the target lights at some time, short of other stars.

    A faint star's aperture ends where a pixel would add more noise than light. A bright star's ends
    at about 40 pixels, like the paper's: beyond that, more pixels only dilute the prior.
    """
    peak = min(star.height, scene.typical.max())
    threshold = min(max(10 * scene.noise, 2 * scene.clutter, 2e-3 * peak), 0.3 * peak)
    core = distances(star.own.shape, star.center) == 0
    while True:
        aperture = connected(star.own & (scene.swept > threshold), core) | (grow(core) & star.own)
        if saturated:
            aperture = grow(aperture, diagonal=True) & star.own
        # The halo of a naked-eye star would pass the limit. The rest is room for padding its columns.
        if aperture.sum() <= 0.8 * MOST_APERTURE_PIXELS or threshold > 0.3 * peak:
            return aperture
        threshold *= 1.5


def custom(aperture: Any) -> Bools:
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


def k2sff(path: PathLike, target: Target, shape: tuple[int, ...], saturated: bool) -> Bools:
    """The paper's choice among the K2SFF masks: number 15, or 19 for a saturated star."""
    with naming(path), open_fits(as_path(path)) as reader:
        other = Target.from_header(reader.header)
        while (header := reader.next_header()) is not None and value(header, "EXTNAME") != "PRF_APER_TBL":
            pass
        masks = None if header is None else reader.image()
        if masks is None or masks.ndim != 3 or len(masks) != 10:
            raise InputError("this is not a K2SFF file: it has no PRF_APER_TBL. Use aperture='auto'")
        if not other.same_star(target) or other.whole_season != target.whole_season:
            raise InputError(
                f"this K2SFF file is of {other.name} in campaign {other.season}, not of {target.name} in "
                f"campaign {target.season}. Give that star's file, or use aperture='auto'"
            )
        mask: Bools = masks[9 if saturated else 5] > 0
        if mask.shape != shape or not mask.any():
            raise InputError(
                f"its mask has shape {mask.shape} and {mask.sum()} pixels, but the stamp has shape {shape}. "
                "Use aperture='auto'"
            )
    return mask


def contamination(scene: Scene, star: Sighting, aperture: Bools) -> float:
    """The light of the brightest other star that reaches the aperture, over the target's."""
    beside = grow(aperture, diagonal=True) & scene.covered
    reach = np.zeros(len(scene.peaks))  # each star's brightest pixel in or beside the aperture
    np.maximum.at(reach, scene.owner[beside], scene.typical[beside])
    heights = [peak.height for peak in star.others if reach[scene.owner[peak.at]] > 0.1 * scene.typical[peak.at] > 0]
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
