"""The C++ core; every vector level has this interface. Arrays must be C-contiguous float64."""

from collections.abc import Callable, Sequence
from typing import Any

from ._base.types import Floats, Ints

c_api: object  # a capsule, for capi.pyx

def cpu_level() -> int: ...
def factors_reused() -> int: ...
def detrend(
    arrays: dict[str, Any],
    method: str = ...,
    pld_order: int = ...,
    breakpoints: Sequence[int] = ...,
    threads: int = ...,
    seed: int = ...,
    progress: Callable[[float], object] | None = ...,
    safeguards: bool = ...,
) -> dict[str, Any]: ...
def compute(
    arrays: dict[str, Any],
    hyperparameters: dict[str, Any],
    threads: int = ...,
    progress: Callable[[float], object] | None = ...,
) -> dict[str, Any]: ...
def response(
    arrays: dict[str, Any], hyperparameters: dict[str, Any], signals: Floats, threads: int = ...
) -> Floats: ...
def shares_kept(arrays: dict[str, Any], flux: Floats, signals: list[tuple[float, float, float]]) -> list[float]: ...
def search(
    seasons: list[tuple[dict[str, Any], dict[str, Any], float]],
    min_period: float,
    max_period: float,
    false_alarm: float,
    threads: int,
    progress: Callable[[float], object] | None,
) -> dict[str, Any]: ...
def deblend(
    rows: Floats,
    columns: Floats,
    light: Floats,
    error: Floats,
    floor: float,
    floor_error: float,
    stars: list[tuple[float, float, float, float, float]],
) -> tuple[Floats, Floats, Floats, float, float]: ...
def cdpp(flux: Floats, bin: int = ...) -> float: ...
def find_outliers(time: Floats, flux: Floats) -> Ints: ...
def log_likelihood(time: Floats, flux: Floats, flux_err: Floats, kernel: Sequence[float]) -> float: ...
