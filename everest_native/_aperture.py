"""Chooses the pixels that are summed."""

import os
from typing import Any

import numpy as np

from ._errors import InputError, naming
from ._fits import as_path, open_fits, value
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


def automatic(scene: Scene, saturated: bool) -> Bools:
    """The pixels that the target lights at some time, short of other stars.

    A faint star's aperture ends where a pixel would add more noise than light. A bright star's ends
    at about 40 pixels, like the paper's: beyond that, more pixels only dilute the prior.
    """
    free = scene.collected & ~scene.others
    peak = scene.typical[scene.center]
    threshold = min(max(10 * scene.noise, 2 * scene.clutter, 2e-3 * peak), 0.3 * peak)
    core = distances(free.shape, scene.center) == 0
    aperture = connected(free & (scene.swept > threshold), core) | (grow(core) & free)
    return grow(aperture, diagonal=True) & free if saturated else aperture


def custom(aperture: Any, shape: tuple[int, ...]) -> Bools:
    try:
        image = np.asarray(aperture, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the aperture is not an image of True and False") from None
    if image.shape != shape:
        raise InputError(
            f"the aperture has shape {image.shape}, but the stamp has {shape}. Give one value for each pixel"
        )
    if not np.isin(image, (0, 1)).all():
        raise InputError(
            "the aperture has values other than True and False. For the mission's bit image, pass image & 2 > 0"
        )
    if not image.any():
        raise InputError("the aperture has no pixels. Set at least one to True")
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


def contamination(scene: Scene, aperture: Bools) -> float:
    """The light of the brightest other star that lies in or beside the aperture, over the target's."""
    beside = grow(aperture, diagonal=True)
    peaks = [scene.typical[peak] for peak in scene.peaks if beside[peak]]
    if not scene.resolved:
        return max(1.0, max(peaks, default=0) / scene.typical[scene.center])
    return float(max(peaks, default=0) / scene.typical[scene.center])
