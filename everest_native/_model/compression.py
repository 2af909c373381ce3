"""The neighbours in a few dozen columns, for jPLD. The rest of their columns are photon noise."""

import numpy as np

from .._base.types import Floats

# The brightest pixels are nearly all of the second and third orders, so they stay as they are. Principal
# components alone would raise the transit noise of real stars by up to 4 %.
BRIGHTEST, COMPONENTS = 40, 24
COLUMNS = BRIGHTEST + COMPONENTS
_MOST_ROWS = 4000  # that the axes are found from
_CHUNK = 4096  # rows at a time, since short cadence neighbours are large


def compressed(vectors: Floats) -> Floats:
    """(n, at most COLUMNS) The brightest of the pixels `vectors` (n, any), and the principal components of the rest."""
    if vectors.shape[1] <= COLUMNS:
        return vectors
    stride = -(-len(vectors) // _MOST_ROWS)
    centre = vectors[::stride].mean(axis=0, dtype=float)
    bright, faint = np.split(np.argsort(-centre, kind="stable"), [BRIGHTEST])
    spread = vectors[::stride] - centre
    axes = np.zeros((len(centre), COMPONENTS))
    axes[faint] = np.linalg.eigh((spread.T @ spread)[np.ix_(faint, faint)])[1][:, : -COMPONENTS - 1 : -1]
    chunks = (vectors[first : first + _CHUNK] - centre for first in range(0, len(vectors), _CHUNK))
    scores = [chunk @ axes for chunk in ([spread] if stride == 1 else chunks)]
    return np.hstack([vectors.take(bright, axis=1), np.concatenate(scores)], dtype=np.float32)  # as they are stored
