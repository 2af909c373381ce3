"""The options of a fit, each checked once, at the public call that takes it."""

import numbers
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.convert import as_path, is_search_result
from .._base.errors import InputError, integer
from .._base.limits import DEFAULT_NEIGHBORS, MOST_NEIGHBORS
from .._base.missions import BITMASK_NAMES
from .._base.native import usable_cores
from .._base.types import BitmaskLike
from .._result.record import MODELS

_MOST_DEFAULT_THREADS = 16  # each holds a segment's matrices, and more gain little


@dataclass(frozen=True)
class Settings:
    """The user's options for the fit, checked."""

    model: str = "nPLD"
    breakpoints: tuple[int, ...] | None = None  # None: automatic
    pld_order: int = 3
    threads: int = 1
    seed: int = 0
    quality_bitmask: BitmaskLike = None
    progress: bool | None = False
    safeguards: bool = True

    @classmethod
    def check(
        cls,
        model: Any,
        breakpoints: Any,
        pld_order: Any,
        threads: Any,
        seed: Any,
        quality_bitmask: Any,
        progress: Any,
        safeguards: Any,
    ) -> "Settings":
        names = {name.lower(): name for name in MODELS}
        if str(model).lower() not in names:
            raise InputError(f"model is {model!r}, but must be one of {', '.join(MODELS)}")
        if not isinstance(safeguards, bool | np.bool_ | int):
            raise InputError(f"safeguards is {safeguards!r}, but must be True or False")
        return cls(
            model=names[str(model).lower()],
            breakpoints=parse_breakpoints(breakpoints),
            pld_order=integer("pld_order", pld_order, 1, 3),
            threads=thread_count(threads),
            seed=integer("seed", seed, 0, 2**63 - 1),
            quality_bitmask=parse_bitmask(quality_bitmask),
            progress=progress,
            safeguards=bool(safeguards),
        )


def thread_count(threads: Any) -> int:
    return min(usable_cores(), _MOST_DEFAULT_THREADS) if threads is None else integer("threads", threads, 1, 4096)


def parse_bitmask(bitmask: Any) -> BitmaskLike:
    """A name stays one, in lower case: its bits depend on the mission, which only the file tells."""
    if not isinstance(bitmask, str):
        return None if bitmask is None else integer("quality_bitmask", bitmask, 0, 2**32 - 1)
    if bitmask.lower() not in BITMASK_NAMES:
        names = ", ".join(map(repr, BITMASK_NAMES))
        raise InputError(f"quality_bitmask is {bitmask!r}, but must be a whole number or one of {names}")
    return bitmask.lower()


def parse_breakpoints(breakpoints: Any) -> tuple[int, ...] | None:
    if isinstance(breakpoints, str):
        if breakpoints.lower() == "auto":
            return None
        raise InputError(f"breakpoints is {breakpoints!r}, but must be 'auto' or a list of row numbers")
    rows = [] if breakpoints is None else np.ravel(breakpoints).tolist()
    return tuple(sorted({integer("a breakpoint", row, 0, 2**31) for row in rows}))


@dataclass(frozen=True)
class NeighborChoice:
    """The `neighbors` option. With neither `folder` nor `files`, they come from where the target does."""

    count: int = DEFAULT_NEIGHBORS
    folder: Path | None = None
    files: tuple[Any, ...] | None = None  # paths, and lightkurve's pixel files or search results
    pooled: bool = False  # those that cannot serve the target are passed over. Otherwise they are an error

    @property
    def open(self) -> bool:
        return self.folder is None and self.files is None


def parse_neighbors(neighbors: Any, pooled: bool = False) -> NeighborChoice:
    """lightkurve's collections and search results are always pooled, since they may hold any seasons."""
    if neighbors is None or isinstance(neighbors, numbers.Number):
        return NeighborChoice(integer("neighbors", 0 if neighbors is None else neighbors, 0, MOST_NEIGHBORS))
    if isinstance(neighbors, str | os.PathLike) and not as_path(neighbors).is_file():
        return NeighborChoice(folder=as_path(neighbors))
    single = isinstance(neighbors, str | os.PathLike) or _is_lightkurves(neighbors)
    try:
        files = tuple(
            each if _is_lightkurves(each) else as_path(each) for each in ([neighbors] if single else neighbors)
        )
    except TypeError:
        raise InputError(f"neighbors is {neighbors!r}, but must be a count, a folder or a list of files") from None
    if pooled or type(neighbors).__name__.endswith("Collection") or any(map(is_search_result, files)):
        return NeighborChoice(1, files=files, pooled=True)  # any number of them is enough
    return NeighborChoice(integer("the number of neighbours", len(files), 0, MOST_NEIGHBORS), files=files)


def _is_lightkurves(source: Any) -> bool:
    return hasattr(source, "pipeline_mask") or is_search_result(source)
