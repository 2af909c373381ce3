"""Judges a cutout as a neighbour by its first few frames, since its header has no magnitude."""

import functools
import math
from pathlib import Path

import numpy as np

from .._base.errors import InputError
from .._base.missions import Mission
from .._base.statistics import percentiles
from .._io.fits_reader import open_fits

_FRAMES, _MOST_BYTES = 7, 1 << 22  # the median of these survives a few bad ones
_IN_NINE = 0.8  # of a lone star's light lies in the nine pixels around its peak
_LONE_RING = 0.3  # and this much again, at most, in the sixteen around those
_BLENDED = 4.0  # magnitudes that a star loses in rank if those hold as much more as the nine
_UNFIT = 25.0  # the magnitude given to what is saturated, blank or unreadable


def apparent_magnitude(path: Path, mission: Mission) -> float:
    """Of the star in the middle of the stamp, made fainter by any light around it."""
    try:
        status = path.stat()
        return _judge(path, status.st_size, status.st_mtime_ns, mission.flux_at_12, min(mission.saturation))
    except (InputError, OSError):
        return _UNFIT


@functools.lru_cache(1000)  # a loop over a folder's stars asks again for each
def _judge(path: Path, size: int, changed: int, flux_at_12: float, limit: float) -> float:
    with open_fits(path) as reader:
        if reader.next_header() is None or len(reader.column_shapes().get("FLUX", ())) != 2:
            return _UNFIT
        frames = reader.table(["FLUX"], most_rows=max(min(_FRAMES, _MOST_BYTES // reader.shape[1]), 1))["FLUX"]
    frames = frames[np.any(np.isfinite(frames) & (frames != 0), axis=(1, 2))].astype(float)
    if not frames.size:
        return _UNFIT
    image = percentiles(frames, 50)[0]
    light = np.pad(np.maximum(image - np.percentile(image, 20), 0), 2)
    row, column = (length // 2 + 2 for length in image.shape)
    core, wide = (light[row - r : row + r + 1, column - r : column + r + 1].sum() for r in (1, 2))
    if not core > 0 or light[row - 1 : row + 2, column - 1 : column + 2].max() > 0.8 * limit:
        return _UNFIT
    return 12 - 2.5 * math.log10(core / _IN_NINE / flux_at_12) + _BLENDED * max(wide / core - 1 - _LONE_RING, 0)
