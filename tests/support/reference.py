"""The paper's algebra in dense NumPy, and measurements of light curves. Nothing here calls the core."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.signal import savgol_filter


def matern(time, error, amplitude, timescale):
    x = np.sqrt(3) * np.abs(time[:, None] - time) / timescale
    return amplitude**2 * (1 + x) * np.exp(-x) + np.diag(error**2)


def design_gram(own, neighbors, order):
    """X_n X_n^T of the target and of its neighbours, from a column for every monomial."""
    terms = combinations_with_replacement(range(own.shape[1]), order)
    design = np.prod(own[:, np.array(list(terms))], axis=2)
    return design @ design.T, neighbors**order @ neighbors.T**order


def model(time, pixels, error, neighbors, fitted, lam, kernel, neighbor_lam=None, data=None):
    """One segment's instrumental model at every row, from the rows `fitted`."""
    flux = pixels.sum(axis=1)
    grams = [design_gram(pixels / flux[:, None], neighbors, order) for order in range(1, len(lam) + 1)]
    pairs = zip(lam, lam if neighbor_lam is None else neighbor_lam, grams, strict=True)
    s = sum(a * own + b * other for a, b, (own, other) in pairs)[:, fitted]
    y = (flux if data is None else data)[fitted]
    return s @ cho_solve(cho_factor(s[fitted] + matern(time[fitted], error[fitted], *kernel[1:])), y - np.median(y))


def flux(time, pixels, error, neighbors, fitted, breakpoints, lam, kernel):
    """The de-trended flux: segments padded by 100 rows, and joined at the last fitted row before each break."""
    present = np.isfinite(pixels).all(axis=1)
    joined, start = np.full(len(time), np.nan), 0
    for last, weights in zip(breakpoints, lam, strict=True):
        rows = np.arange(max(start - 100, 0), min(last + 101, len(time)))
        rows = rows[present[rows]]
        piece = np.full(len(time), np.nan)
        piece[rows] = model(time[rows], pixels[rows], error[rows], neighbors[rows], fitted[rows], weights, kernel)
        if start:
            anchor = np.flatnonzero(fitted[:start])[-1]
            piece += joined[anchor] - piece[anchor]
        joined[start : last + 1] = piece[start : last + 1]
        start = last + 1
    return pixels.sum(axis=1) - joined + np.nanmedian(joined)


def flux_of(star):
    """What the dense algebra makes of a star's own hyperparameters and masks."""
    record = star._record
    arrays = (star.time, record.photometry.pixels, star.fraw_err, record.neighbor_vectors, star.quality >> 22 == 0)
    return flux(*arrays, star.breakpoints, star.lam, star.kernel_params)


def ppm(a, b):
    """The rms difference of two light curves."""
    return 1e6 * np.sqrt(np.nanmean((a - b) ** 2)) / np.nanmedian(b)


def sigma(values):
    return 1.4826 * np.median(np.abs(values - np.median(values)))


def cdpp(values):
    rough = values - savgol_filter(values, 49, 2)
    kept = rough[np.abs(rough - np.median(rough)) <= 5 * sigma(rough)]
    windows = np.array([kept[i : i + 13].std() for i in range(len(kept) - 12)])
    return 1e6 * np.median(windows) / np.median(rough + np.median(values)) / np.sqrt(13)


def valid_rows(star):
    """The cadences with data that the mission did not flag. Outliers count: they may be signal."""
    return star.quality >> 22 & 3 == 0


def toy(count, pixels=5, others=4, seed=0, level=1e5, noise=10.0):
    """time, pixels, flux_err and neighbours of a star that rolls across a row of uneven pixels."""
    rng = np.random.default_rng(seed)
    rows = np.arange(count)
    shift = (0.8 + 0.3 * np.sin(0.021 * rows)) * (rows / 12.3 % 1)

    def image(width):
        return np.exp(-((np.arange(width) + 1 - width / 2 - shift[:, None]) ** 2) / 2) / 2.5

    values = level * image(pixels) * (1 + 0.03 * rng.normal(size=pixels))
    values += rng.normal(size=values.shape) * noise / np.sqrt(pixels)
    neighbors = image(others) + 1e-4 * rng.normal(size=(count, others))
    return 2300 + 0.0204336 * rows, values, np.full(count, noise), neighbors
