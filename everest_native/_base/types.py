"""Type aliases: of arrays, and of the public calls' arguments."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
PathLike = str | os.PathLike[str]


class LightkurvePixels(Protocol):
    """What is used of a `lightkurve.TargetPixelFile`, a class that need not be installed."""

    @property
    def hdu(self) -> Any: ...
    @property
    def quality_mask(self) -> Bools: ...
    def create_threshold_mask(self) -> Bools: ...


class AstropyTime(Protocol):
    """An `astropy.time.Time`, which is slow to import."""

    @property
    def jd(self) -> Any: ...


PixelSource = PathLike | LightkurvePixels
ApertureLike = PathLike | ArrayLike  # a name, a K2SFF file or a boolean image
NeighborsLike = int | PathLike | Iterable[PixelSource] | None  # a count, a folder or pixel files
CurveLike = Any  # a file, a lightkurve curve, a table, or (time, flux, flux_err)
SeasonsLike = Any  # results, light curves or pixels: one, a list, or a collection or search result of lightkurve
PlanetsLike = Iterable[Sequence[float]]  # (t0, period, duration) in days
BreakpointsLike = str | Sequence[int] | None  # "auto", or rows
BitmaskLike = int | str | None  # QUALITY bits, one of lightkurve's names for them, or None for ours
