"""Loads the build of the C++ core that suits this CPU."""

import importlib.util
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import EverestError

_PACKAGE = __name__.partition(".")[0]  # the compiled modules lie at its top
BAD, MISSING, OUTLIER, TRANSIT = 1, 2, 4, 8  # everest::Flag
LEVELS = {"baseline": 1, "avx2": 3, "avx512": 4}  # name: x86-64 level


def load(level: str) -> Any:
    """The core's module for one vector level."""
    return importlib.import_module(f"{_PACKAGE}._core_{level}")


def available_levels() -> list[str]:
    """The levels that were built and that this CPU can run, slowest first."""
    built = [name for name in LEVELS if importlib.util.find_spec(f"{_PACKAGE}._core_{name}")]
    folder = Path(__file__).parents[1]
    if not (built and importlib.util.find_spec(f"{_PACKAGE}._cpu")):
        raise ImportError(
            f"the copy of everest_native in {folder} has no compiled core for "
            f"{sys.implementation.cache_tag}. If that is the source folder, it hides the installed package: "
            "start Python in another folder, or build in place with 'pip install -e .'"
        )
    best = importlib.import_module(f"{_PACKAGE}._cpu").level
    if LEVELS[built[0]] > best:
        raise ImportError(
            f"the core in {folder} was built only for {built[0]}, which this CPU cannot run. "
            "Build it for every CPU with 'pip install .'"
        )
    return [name for name in built if LEVELS[name] <= best]


def _choose() -> str:
    available = available_levels()
    wanted = os.environ.get("EVEREST_NATIVE_LEVEL", "").strip().lower() or available[-1]
    if wanted not in available:
        raise EverestError(f"EVEREST_NATIVE_LEVEL is {wanted!r}, but this CPU and build offer: {', '.join(available)}")
    return wanted


_LEVEL = _choose()
if TYPE_CHECKING:
    from .. import _core_baseline as core
else:
    core = load(_LEVEL)


def vector_level() -> str:
    """The build of the core in use: "baseline", "avx2" or "avx512".

    Returns
    -------
    str
        The fastest that this CPU can run, unless the environment variable `EVEREST_NATIVE_LEVEL` names another.

    Examples
    --------
    >>> everest.vector_level() in ("baseline", "avx2", "avx512")
    True
    """
    return _LEVEL


def usable_cores() -> int:
    """The cores that this process may use, which a batch system or a container may have limited."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):  # no such limit: the file is absent, or says "max"
        return cores
    return max(1, min(cores, -(-quota // period)))


__all__ = ["BAD", "MISSING", "OUTLIER", "TRANSIT", "available_levels", "core", "load", "usable_cores", "vector_level"]
