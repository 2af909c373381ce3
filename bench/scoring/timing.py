"""What the safeguards add to the time of a quiet star. The two fits take turns, so a busy machine slows both."""

import warnings
from time import process_time

import numpy as np

import everest_native as everest

from . import data, table
from .run import Run

_STARS = (211541097, data.FAINT)
_TURNS = 3


def report(run: Run) -> None:
    warnings.simplefilter("ignore", everest.EverestWarning)
    title = f"CPU seconds of `detrend` on one thread, {run.title}: the best of {_TURNS} turns"
    table.heading(title, "EPIC", "Seconds", "Without safeguards", "Ratio", "Ratio in each turn")
    for epic in (epic for epic in _STARS if run.only in str(epic)):
        path, neighbors = data.star_file(epic), data.bright_files(epic)
        seconds = np.zeros((_TURNS, 2))
        for turn, column in np.ndindex(seconds.shape):
            start = process_time()
            everest.detrend(path, neighbors=neighbors, **(run.tested, run.plain)[column])
            seconds[turn, column] = process_time() - start
        ours, plain = seconds.min(axis=0)
        turns = ", ".join(f"{a / b:.2f}" for a, b in seconds)
        table.row(epic, f"{ours:.2f}", f"{plain:.2f}", f"{ours / plain:.2f}", turns)
