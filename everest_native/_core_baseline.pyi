"""The C++ core; every vector level has this interface. Arrays must be C-contiguous float64."""

from collections.abc import Callable, Sequence
from typing import Any

from ._base.types import Floats, Ints

c_api: object  # a capsule, for capi.pyx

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
    density: float,
    limb_darkening: Sequence[float],
    threads: int,
    progress: Callable[[float], object] | None,
) -> dict[str, Any]: ...
def changes_in_transit(
    arrays: dict[str, Any], series: Floats, signals: list[Any], threads: int
) -> tuple[Floats, Floats]: ...
def locate_sources(
    arrays: dict[str, Any], light: Floats, stamp: dict[str, Any], signals: list[Any], threads: int
) -> list[Any]: ...
def radius_ratio(depth: float, impact: float, limb_darkening: Sequence[float]) -> float: ...
def transit_shape(
    time: Floats, transit: Sequence[float], limb_darkening: Sequence[float], exposure: float
) -> Floats: ...
def stellar_trend(time: Floats, flux: Floats, flux_err: Floats, flags: Ints) -> Floats: ...
def make_likelihood(
    seasons: list[tuple[dict[str, Any], dict[str, Any], float]], threads: int
) -> tuple[object, Floats, Floats]: ...
def save_likelihood(likelihood: object) -> Floats: ...
def load_likelihood(saved: Floats) -> tuple[object, Floats, Floats]: ...
def evaluate(likelihood: object, model: Floats) -> float: ...
def fit_templates(likelihood: object, templates: Floats) -> tuple[Floats, Floats]: ...
def deblend(
    rows: Floats,
    columns: Floats,
    light: Floats,
    error: Floats,
    floor: float,
    floor_error: float,
    stars: list[tuple[float, float, float, float, float]],
) -> tuple[Floats, Floats, Floats, float, float, Floats]: ...
def cdpp(flux: Floats, bin: int = ...) -> float: ...
def find_outliers(time: Floats, flux: Floats) -> Ints: ...
def log_likelihood(time: Floats, flux: Floats, flux_err: Floats, kernel: Sequence[float]) -> float: ...
def planet_light_curve(
    offsets: Floats, exposure: float, orbit: Sequence[float], limb_darkening: Sequence[float]
) -> Floats: ...

PlanetFit: Any  # planets/planet_fit.hpp describes it
