"""What is to be simulated: a field, its stars and their companions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from .instruments import DAY, INSTRUMENTS, MODULES, Instrument

Array = NDArray[np.float64]
Cube = NDArray[np.float32]  # (cadences, rows, columns)
Signal = Callable[[Array], Array]  # time in days -> flux factor


class Stream(IntEnum):
    """Independent random streams, so that changing one thing in a scene leaves all else as it was."""

    ROLL = 0
    JITTER = 1
    FLAGS = 2
    TREND = 3
    PLACE = 4
    OPTICS = 5
    PHOTONS = 6
    READOUT = 7
    COSMIC_RAYS = 8


@dataclass(frozen=True)
class Field:
    """What the stars of one observation share."""

    seed: int = 0
    cadences: int = 3600
    short_cadence: bool = False
    campaign: int = 5  # or quarter, or sector
    module: int = 22
    channel: int = 74
    well_depth: float = 1.14e6  # e⁻
    roll: float = 1.0  # scale of all motion; 1 is like campaign 5
    sky: float = 300.0  # e⁻/s per pixel, halfway through
    subtract_sky: bool = True
    gaps: Sequence[tuple[int, int]] = ()  # first and last row without data, both included
    trend: float = 0.0  # largest fractional excursion of the common trend, for an average star
    mission: str = "K2"

    def __post_init__(self) -> None:
        if self.mission not in INSTRUMENTS:
            raise ValueError(f"mission must be one of {', '.join(INSTRUMENTS)}, not {self.mission!r}.")
        if self.cadences < 1 or not self.well_depth > 0:
            raise ValueError("cadences and well_depth must be positive.")
        if self.seed < 0 or self.campaign < 0 or not self.sky >= 0:
            raise ValueError("seed, campaign and sky must not be negative.")
        _check_module(self.module)
        for first, last in self.gaps:
            if not 0 <= first <= last < self.cadences:
                raise ValueError(f"The gap {first, last} must run forwards within {self.cadences} rows.")

    @property
    def instrument(self) -> Instrument:
        return INSTRUMENTS[self.mission]

    @property
    def frames(self) -> int:
        """Frames in a cadence."""
        return self.instrument.frames[bool(self.short_cadence)]

    @property
    def step(self) -> float:
        """Days from one cadence to the next."""
        return self.frames * (self.instrument.integration + self.instrument.readout) / DAY

    @property
    def per_long_cadence(self) -> int:
        """Rows in one long cadence."""
        return self.instrument.frames[0] // self.frames

    @property
    def exposure(self) -> float:
        """Seconds of light in a cadence."""
        return self.frames * self.instrument.kept_frames * self.instrument.integration

    @property
    def saturation(self) -> float:
        """The most that a pixel holds, in e⁻/s. The divisor is Kepler's frame, whatever the mission."""
        return self.well_depth / 6.02

    def generator(self, stream: Stream, star_id: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.campaign, int(stream), star_id])


@dataclass(frozen=True)
class Companion:
    """Another source, `dx` columns and `dy` rows from the target and `delta_mag` magnitudes fainter."""

    dx: float
    dy: float
    delta_mag: float
    signal: Signal | None = None


@dataclass(frozen=True)
class Star:
    """A target and its stamp."""

    id: int
    magnitude: float
    signal: Signal | None = None
    shape: tuple[int, int] | None = None  # rows, columns; by default enough for the star and its bleed trail
    companions: Sequence[Companion] = ()
    module: int | None = None  # overrides the field's

    def __post_init__(self) -> None:
        if self.id < 0 or not np.isfinite(self.magnitude):
            raise ValueError("A star needs an id that is not negative and a finite magnitude.")
        if self.shape is not None and (len(self.shape) != 2 or min(self.shape) < 1):
            raise ValueError(f"shape must be a positive (rows, columns), not {self.shape}.")
        if self.module is not None:
            _check_module(self.module)


def _check_module(module: int) -> None:
    if module not in MODULES:
        raise ValueError(f"module must be 2 to 4, 6 to 20 or 22 to 24, not {module}.")
