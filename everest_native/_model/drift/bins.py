"""Means over a few hours, and the way back from them to cadences."""

import numpy as np

from ..._base.types import Bools, Floats

_BIN, _MOST_BINS = 1 / 6, 200  # days; a change of focus after a pause settles over about half a day
_PAUSE = 5  # bins without data, after which the focus starts anew


class Bins:
    """Of the `rows` (n) of `time` (n)."""

    def __init__(self, time: Floats, rows: Bools) -> None:
        self._time, self._rows = time, np.flatnonzero(rows)
        index = (time[rows] - time[rows][0]) // _BIN
        merged = -(-len(np.unique(index)) // _MOST_BINS)
        self._width = _BIN * merged
        self._starts = np.flatnonzero(np.diff(index // merged, prepend=-1))
        self.counts = np.diff(self._starts, append=len(index))
        self.time = self.means(time[:, None])[:, 0]

    def means(self, series: Floats) -> Floats:
        """(bins, k) from (n, k)."""
        means: Floats = np.add.reduceat(series[self._rows], self._starts) / self.counts[:, None]
        return means

    def smooth(self, series: Floats) -> Floats:
        """(n, k) The lines between the means."""
        return self.between(self.means(series))

    def between(self, binned: Floats) -> Floats:
        """(n, k) from (bins, k). The lines run on for a bin into a pause, beside which the change is steepest."""
        points = np.column_stack([self.time, binned])
        stretches = np.split(points, 1 + np.flatnonzero(np.diff(self.time) > _PAUSE * self._width))
        points = np.vstack([self._lengthened(stretch) for stretch in stretches])
        return np.column_stack([np.interp(self._time, points[:, 0], column) for column in points[:, 1:].T])

    def _lengthened(self, points: Floats) -> Floats:
        """`points` (bins, 1 + k) are times and values. A bin of few rows lies too close to the next to give a slope."""
        if len(points) < 3:
            return points

        def beyond(end: Floats) -> Floats:
            step = end[0] - end[1 if abs(end[0, 0] - end[1, 0]) > 0.7 * self._width else 2]
            point: Floats = end[0] + step * self._width / abs(step[0])
            return point

        return np.vstack([beyond(points), points, beyond(points[::-1])])
