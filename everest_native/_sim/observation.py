"""What the simulator makes of one star."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import pointing
from .scene import Array, Cube, Field, Star


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """One star's pixels and the truth behind them. The first axis of each array is the cadence."""

    field: Field
    star: Star
    place: pointing.Place
    time: Array  # barycentric, days; NaN where there are no data
    cadence: NDArray[np.int32]
    quality: NDArray[np.int32]
    flux: Cube  # e⁻/s
    flux_err: Cube
    sky: Array  # e⁻/s per pixel, whether or not it was subtracted
    truth: Array  # the target's own flux factor, averaged over the exposure; finite in every row
    trend: Array  # the field's trend at this star, a factor that is in `flux` but not in `truth`
    pipeline_aperture: NDArray[np.bool_]  # (rows, columns)
    span: tuple[float, float]  # barycentric start of the first cadence and end of the last
