"""The small routines that spare a fit SciPy's import, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage, stats

from everest_native._base.statistics import robust_scatter, running_median
from everest_native._pixels.morphology import dilate, flood_fill


@pytest.mark.parametrize("shape", [(1, 9), (7, 8), (20, 13)])
def test_dilation_and_flood_fill(shape):
    random = np.random.default_rng(1)
    for _ in range(20):
        seed, mask = random.random(shape) < 0.05, random.random(shape) < 0.55
        np.testing.assert_array_equal(dilate(seed), ndimage.binary_dilation(seed))
        np.testing.assert_array_equal(dilate(seed, 3, diagonal=True), ndimage.binary_dilation(seed, np.ones((3, 3)), 3))
        np.testing.assert_array_equal(flood_fill(mask, seed), ndimage.binary_propagation(seed, mask=mask))


@pytest.mark.parametrize(("ends", "mode"), [("edge", "nearest"), ("reflect", "mirror")])
def test_running_median(ends, mode):
    series = np.random.default_rng(2).normal(size=(200, 3))
    np.testing.assert_array_equal(running_median(series, 5, 1, ends), ndimage.median_filter(series, (11, 1), mode=mode))


def test_robust_scatter():
    series = np.random.default_rng(3).standard_t(2, size=(200, 3))
    expected = stats.median_abs_deviation(series, scale="normal")
    np.testing.assert_allclose(robust_scatter(series - np.median(series, axis=0), 3), 3 * expected, rtol=1e-5)
