"""How the stamp's stars shift and blur from frame to frame, for a cutout that has no neighbours to show it."""

import numpy as np

from ..._base.statistics import percentiles, sample_rows, white_noise, without_events
from ..._base.types import Bools, Floats
from ..photometry import Photometry
from .psf_fit import PsfFit

_MISFIT = 5e-3  # of a pixel's light: what the model gets wrong of a drift of a few hundredths of a pixel
_EXPECTED = 0.05  # pixels, or log width; what the stamp cannot measure to this shrinks to nothing
_WILDEST = 1e7  # e-/s; a hundred times what a pixel holds
_LEAK = 0.3  # of the range of the target's light in each pixel


def pointing(cube: Floats, psf_fit: PsfFit, known: Bools, star: Photometry) -> Floats:
    """(n, 3) The shift in rows and columns and the change of log width, with each star and the background free.

    The target's image is not quite the model's, so its changes would pass for motion.
    Its flares and eclipses are therefore bridged, and its pixels count the less, the more it varies.
    """
    pixels, flux, usable = psf_fit.window & known, star.pixels.sum(axis=1), star.usable
    sample = sample_rows(usable)
    change = cube[:, pixels].astype(float)
    change -= percentiles(change[sample], 50)[0]
    change = np.where(np.abs(change) < _WILDEST, change, 0)
    level = percentiles(change.T, 50)[0][:, None]
    light = (psf_fit.target + psf_fit.others)[pixels]
    noise = white_noise((change - level)[usable][:1000])
    inliers = without_events(star.time, flux, usable, star.bin, "edge")
    own = np.ptp(np.percentile(flux[inliers], [0.5, 99.5])) * psf_fit.unit[pixels] / psf_fit.unit[pixels].sum()
    error = np.sqrt(np.maximum(noise, np.median(noise)) ** 2 + (_MISFIT * light) ** 2 + (_LEAK * own) ** 2) + 1e-12

    # Scattered light may slope and light up any column, by more than a star changes.
    rows, columns = np.nonzero(pixels)
    backgrounds = np.vstack([np.ones(len(rows)), rows - rows.mean(), 0.05 * (columns == np.unique(columns)[:, None])])
    free = [psf_fit.stars[:, pixels], psf_fit.unit[None, pixels] * light.sum(), backgrounds * np.std(level[usable])]
    design = np.vstack([_EXPECTED * psf_fit.slopes[:, pixels], *free]) / error
    found = change @ (_EXPECTED * np.linalg.solve(design @ design.T + np.eye(len(design)), design / error)[:3]).T

    rows = np.flatnonzero(inliers)
    return np.column_stack([np.interp(np.arange(len(inliers)), rows, series) for series in found[rows].T])
