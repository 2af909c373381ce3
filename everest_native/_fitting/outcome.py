"""What a fit of planets consists of. It holds plain arrays, so it can be pickled."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats

SAMPLED = (
    "period", "t0", "radius_ratio", "impact", "duration", "density", "radius", "depth", "scaled_axis", "inclination",
    "u1", "u2",
)  # fmt: skip


@dataclass
class FittedPlanet:
    """What is not among the samples. NaN is unknown."""

    t0: float  # these three are the best fit's, or as given for a planet that is not detected
    period: float
    duration: float
    snr: float
    transits: int
    detected: bool
    period_fitted: bool = False
    depth_limit: float = np.nan
    radius_ratio_limit: float = np.nan
    secondary: tuple[float, float, float] = (np.nan, np.nan, np.nan)  # its depth, the error, and the limit
    timing_chance: float = np.nan
    times_vary: bool = False
    times: Floats = field(default_factory=lambda: np.zeros((4, 0)))  # number, time, error and days late
    folded: Floats = field(default_factory=lambda: np.zeros((3, 0)))  # days from mid-transit, the model, the residual


@dataclass
class Outcome:
    name: str
    time_offset: float
    band: str  # of the limb darkening
    host_radius: float | None
    planets: list[FittedPlanet]
    samples: NDArray[Any]  # (samples, planets), with a field for each of SAMPLED
    independent: float = 0.0
    converged: bool = True
