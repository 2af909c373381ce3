"""Each trial's fit and the peer's verdict on it, kept in a folder: the peer takes over an hour."""

import os
import pickle
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scoring import shapes
from scoring.scenes import Scene

from everest_native import Everest

from . import peer, trials
from .hosts import Sample

_FOR_WINDOW = 12  # transits that the peer's window is chosen on


class Trial(NamedTuple):
    star: Everest
    planted: trials.Planted | None  # None for a shuffled star
    window: float
    peer: dict[str, Any]


def searched_range(sample: Sample) -> tuple[float, float]:
    return 0.9 * sample.periods[0], 1.05 * sample.periods[1]


def host_trials(sample: Sample, host: Scene, folder: Path) -> Iterator[Trial]:
    """Those that `folder` lacks are made."""
    paths = [folder / f"{host}-{number}.pickle" for number in range(sample.trials + sample.nulls)]
    if not all(path.exists() for path in paths):
        quiet, rng = host.fit(shapes.steady, threads=1).star, np.random.default_rng(zlib.crc32(str(host).encode()))
        planted = [trials.draw(quiet, sample.periods, rng) for _ in range(max(sample.trials, _FOR_WINDOW // 2))]
        window = peer.best_window(quiet, planted[:_FOR_WINDOW])
        signals = [*planted[: sample.trials], *(trials.shuffle(quiet, rng) for _ in range(sample.nulls))]
    for number, path in enumerate(paths):
        if not path.exists():
            star, signal = host.fit(signals[number], threads=1).star, signals[number]
            verdict = peer.least_squares(*peer.flattened(star, window), *searched_range(sample))
            trial = Trial(star, signal if number < sample.trials else None, window, verdict)
            path.with_suffix(".part").write_bytes(pickle.dumps(trial))
            os.replace(path.with_suffix(".part"), path)
        yield pickle.loads(path.read_bytes())
