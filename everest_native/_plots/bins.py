"""Binned points with error bars."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer

from .._base.types import Floats


def draw_bins(axes: Axes, x: Floats, y: Floats, width: float, color: str, label: str = "binned") -> ErrorbarContainer:
    """Means in bins of `width`, one of them centred on 0. Their errors are from the scatter within all bins."""
    index = np.unique(np.rint(x / width), return_inverse=True)[1]
    counts = np.bincount(index)
    centres, means = (np.bincount(index, values) / counts for values in (x, y))
    scatter = np.sqrt(np.sum((y - means[index]) ** 2) / max(len(y) - len(counts), 1))
    style = {"markersize": 3, "markeredgewidth": 0, "elinewidth": 0.7, "zorder": 3}
    return axes.errorbar(centres, means, scatter / np.sqrt(counts), fmt="o", color=color, label=label, **style)  # type: ignore[arg-type]
