"""The aperture with the best signal to noise for the target, by the model of the stamp."""

import numpy as np

from ..._base.types import Bools, Floats
from ..morphology import dilate
from .psf_fit import PsfFit

_FEWEST, _MOST = 4, 60  # pixels. PLD needs a few to see the motion along both axes
_PAST = 0.85  # of the best signal to noise; after falling that far it does not recover
_FAINTEST = 2e-3  # of the target's brightest pixel; below it, the model's wings are a guess
# What a fit leaves of each error over a few hours, beside the photon noise.
_BACKGROUND_PIXELS = 30  # the background's level is as uncertain as the mean of this many
_OTHERS_VARY = 2e-3  # of the other stars' light
_MOTION = 2e-3  # pixels in rows and in columns, and a fraction of the image's width


def best_pixels(psf_fit: PsfFit, noise: Floats, allowed: Bools) -> Bools:
    """Grows from the target's best pixel, always by the one that helps most. `noise` is each one's in half an hour."""
    allowed = allowed & psf_fit.window
    signal = np.where(allowed, psf_fit.unit, 0)
    allowed &= signal >= _FAINTEST * signal.max()
    # The errors that add up over the pixels before they are squared.
    shared = np.array([
        np.full(noise.shape, noise[allowed].min() / np.sqrt(_BACKGROUND_PIXELS)),
        _OTHERS_VARY * psf_fit.others,
        *(_MOTION * psf_fit.slopes),
    ])  # fmt: skip
    aperture: Bools = np.zeros(signal.shape, bool)
    aperture.flat[signal.argmax()] = True
    best, highest = aperture.copy(), -np.inf
    while aperture.sum() < _MOST and (beside := dilate(aperture) & allowed & ~aperture).any():
        variance = np.sum(noise[aperture] ** 2) + noise[beside] ** 2
        variance += np.sum((shared[:, aperture].sum(axis=1)[:, None] + shared[:, beside]) ** 2, axis=0)
        ratios = (signal[aperture].sum() + signal[beside]) / np.sqrt(variance + 1e-300)
        aperture.flat[np.flatnonzero(beside)[ratios.argmax()]] = True
        if ratios.max() > highest or aperture.sum() <= _FEWEST:
            best, highest = aperture.copy(), ratios.max()
        elif ratios.max() < _PAST * highest:
            break
    return best
