"""The prior against the distribution that coefficients were drawn from, and the fit under it against planted ones."""

import numpy as np
import pytest

from everest_native._cbv.prior import Prior
from everest_native._result.shared_trend import _variances, coefficients

TIME = np.linspace(0, 75, 1800)
SEGMENTS = (TIME > 37).astype(int)
X = np.where(SEGMENTS, (TIME - 56) / 19, (TIME - 18.5) / 18.5)  # -1 to 1 in each segment
VECTORS = np.polynomial.legendre.legvander(X, 5)[:, 1:] * np.sqrt(2 * np.arange(1, 6) + 1)
USUAL = 1e-3 * np.array([[3, 0.5, 0.2, 0, 0], [2, -0.8, 0, 0.1, 0]])


def population(rng, count):
    """One trend, of which each star has 1 ± 0.3 times the usual. A third of the stars vary far more than that."""
    drawn = rng.normal(1, 0.3, (count, 1, 1)) * USUAL + rng.normal(0, 2e-5, (count, 2, 5))
    drawn[::3] += rng.normal(0, 0.01, drawn[::3].shape)
    return drawn


@pytest.fixture(scope="module")
def prior():
    return Prior.of(np.ones(45), population(np.random.default_rng(0), 45)).at(1.0)


def trend(shares):
    return np.sum(VECTORS * shares[SEGMENTS], axis=1)


def fitted_trend(flux, prior):
    noise = np.random.default_rng(1).normal(0, 1e-4, len(TIME))
    return trend(coefficients(TIME, 1 + flux + noise, SEGMENTS, VECTORS, prior))


def test_variable_stars_set_neither_the_centre_nor_the_pattern():
    terms = Prior.of(np.ones(3000), population(np.random.default_rng(2), 3000)).at(1.0)
    np.testing.assert_allclose(terms[:, 0], USUAL, atol=3e-4)
    pattern, usual = terms[:, 2].ravel(), USUAL.ravel()
    assert abs(pattern @ usual) / np.linalg.norm(pattern) / np.linalg.norm(usual) > 0.999
    # A median absolute deviation with a third of outliers is up to 1.7 times too large. Their own is 9 times.
    assert 0.8 < np.linalg.norm(pattern) / np.linalg.norm(0.3 * usual) < 2
    assert terms[:, 1].max() < 1e-4


def test_the_prior_follows_brightness_and_passes_over_missing_segments():
    rng = np.random.default_rng(3)
    levels = 10 ** rng.uniform(3, 5, 1000)
    drawn = rng.normal(1, 0.1, (1000, 1, 1)) * USUAL * (1e4 / levels)[:, None, None]
    drawn[::4, 1] = np.nan
    found = Prior.of(levels, drawn)
    for level in (2e3, 1e4, 5e4):
        np.testing.assert_allclose(found.at(level)[:, 0, 0], USUAL[:, 0] * 1e4 / level, rtol=0.1)


@pytest.mark.parametrize("period", [10, 17, 28, 40])
@pytest.mark.parametrize("amplitude", [0.003, 0.03])
def test_a_sine_is_spared_and_the_trend_under_it_found(prior, period, amplitude):
    shared, wave = trend(1.3 * USUAL), amplitude * np.sin(2 * np.pi * TIME / period + 1)
    error = fitted_trend(shared + wave, prior) - shared
    assert abs(error @ wave / (wave @ wave)) < 0.05
    assert error.std() < 0.3 * shared.std()


@pytest.mark.parametrize("share", [-1, 0, 1, 6])
def test_a_quiet_star_loses_its_own_trend_however_unusual(prior, share):
    shared = trend(share * USUAL)
    assert np.std(fitted_trend(shared, prior) - shared) < 0.02 * trend(USUAL).std()


def test_a_step_at_the_breakpoint_changes_nothing(prior):
    shared = trend(USUAL)
    np.testing.assert_allclose(fitted_trend(shared + 0.01 * SEGMENTS, prior), fitted_trend(shared, prior), atol=1e-7)


@pytest.mark.parametrize("rows", [slice(0), slice(1), slice(0, None, 200)])
def test_too_few_rows_get_the_centre(prior, rows):
    found = coefficients(TIME[rows], 1 + X[rows], SEGMENTS[rows], VECTORS[rows], prior)
    np.testing.assert_array_equal(found, prior[:, 0])


def test_variances_are_the_known_maximum_for_disjoint_parts():
    """Each part is white in its own rows, so its variance is their mean square less the noise."""
    y = np.random.default_rng(4).normal(size=60) * np.repeat([1, 2, 0.01], 20)
    parts = np.array([np.diag(np.arange(60) // 20 == part) for part in range(3)], float)
    variances = _variances(y, parts, 0.1 * np.eye(60))
    assert variances[1] == pytest.approx(np.mean(y[20:40] ** 2) - 0.1)
    assert variances[2] < 1e-9
