"""The neighbours' pixels in a few principal components, for jPLD. The rest of their columns are photon noise."""

import numpy as np

from .._base.types import Floats

COMPONENTS = 40  # the motion and the focus take about twenty; docs/performance.md has what the cut costs
_MOST_ROWS = 4000  # that the axes are found from
_CHUNK = 4096  # rows at a time, since short cadence neighbours are large


def compressed(vectors: Floats) -> Floats:
    """(n, at most COMPONENTS) With nearly the same X X^T, and so the same prior, as `vectors` (n, any)."""
    if vectors.shape[1] <= COMPONENTS:
        return vectors
    sample = vectors[:: -(-len(vectors) // _MOST_ROWS)].astype(float)
    centre = sample.mean(axis=0)
    sample -= centre
    axes = np.linalg.eigh(sample.T @ sample)[1][:, : -COMPONENTS - 1 : -1].copy()
    scores = [(vectors[first : first + _CHUNK] - centre) @ axes for first in range(0, len(vectors), _CHUNK)]
    return np.concatenate(scores, dtype=np.float32)  # as they are stored
