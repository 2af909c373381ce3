"""fit_transit against batman's transits, over depth, the star's variability and the model."""

import copy

import batman
import numpy as np
import pytest
from scipy.optimize import brentq

import everest_native as everest

from support import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*(deep transits|crowded|varies by)")

T0, PERIOD, DURATION, IMPACT, STEP = 2301.3, 3.1, 0.16, 0.3, 0.0204336
NOISE = 1e-4  # of one cadence


def transit(time, depth):
    """batman's light curve, averaged over the exposure, of the planet that takes `depth` at mid-transit."""

    def curve(radius, at):
        planet = batman.TransitParams()
        planet.t0, planet.per, planet.rp, planet.ecc, planet.w = T0, PERIOD, radius, 0, 90
        planet.a = np.sqrt(IMPACT**2 + ((1 + radius) ** 2 - IMPACT**2) / np.sin(np.pi * DURATION / PERIOD) ** 2)
        planet.inc = np.degrees(np.arccos(IMPACT / planet.a))
        planet.limb_dark, planet.u = "quadratic", [0.4, 0.26]
        return batman.TransitModel(planet, at).light_curve(planet)

    radius = brentq(lambda radius: 1 - curve(radius, np.array([T0]))[0] - depth, 1e-3, 1.2)
    moments = time[:, None] + STEP * np.linspace(-0.49, 0.49, 50)  # batman's own sampling counts both ends in full
    return curve(radius, moments.ravel()).reshape(moments.shape).mean(axis=1)


def planted(depth, spots, model, seed=0, flare=0.0, **options):
    """A rolling star with 100 ppm of photon noise. `spots` > 0 puts the transits at its maxima, < 0 at its minima."""
    time, pixels, _, neighbors = reference.toy(900, seed=seed, noise=0)
    light = transit(time, depth) * (1 + spots * np.cos(2 * np.pi * (time - T0) / PERIOD))
    light[np.argmin(np.abs(time - T0 - PERIOD))] += flare
    variance = pixels * light[:, None] / 1e3
    pixels = pixels * light[:, None] + np.sqrt(variance) * np.random.default_rng([seed, 1]).normal(size=pixels.shape)
    error = np.sqrt(variance.sum(axis=1))
    return everest.detrend_arrays(time, pixels, error, neighbors=[neighbors], model=model, threads=1, **options)


def measure(star):
    return star.fit_transit(T0, PERIOD, DURATION, impact=IMPACT)


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
@pytest.mark.parametrize(
    ("depth", "spots"), [(8e-4, 0), (0.02, 0.01), (0.3, 0), (0.3, 0.01), (0.45, 0), (0.45, -0.01), (0.8, 0.01)]
)
def test_the_depth_is_the_planted_one_within_a_small_error(depth, spots, model):
    found = measure(planted(depth, spots, model))
    assert found.depth == pytest.approx(depth, abs=3 * found.depth_err)
    assert found.depth_err < NOISE  # or any depth would pass


@pytest.mark.parametrize(("model", "depth"), [("nPLD", 8e-4), ("nPLD", 0.3), ("jPLD", 8e-4)])
def test_the_errors_cover_the_truth_at_the_maxima_of_spots(model, depth):
    """jPLD takes the spots for a periodic star, whose harmonics would swallow an unmasked shallow transit."""
    fits = [measure(planted(depth, 0.01, model, seed)) for seed in range(1, 9)]
    pulls = np.array([(fit.depth - depth) / fit.depth_err for fit in fits])
    assert 0.41 < np.sqrt(np.mean(pulls**2)) < 1.66  # as for 8 unit normals, 99 times in 100
    assert max(fit.depth_err for fit in fits) < NOISE


def test_clipped_transits_above_the_median_flux_are_fitted():
    star = planted(8e-4, 0.01, "nPLD")
    unclipped = measure(copy.deepcopy(star))
    star.outmask = np.union1d(star.outmask, np.flatnonzero(transit(star.time, 8e-4) < 1 - 4e-4))
    star.compute()
    found = measure(star)
    assert (found.depth, found.depth_err) == pytest.approx((unclipped.depth, unclipped.depth_err), rel=1e-3)


@pytest.mark.parametrize("depth", [8e-4, 0.02])
@pytest.mark.parametrize("planets", [(), [(T0, PERIOD, 0.2)]], ids=["unmasked", "masked"])
def test_a_flare_in_a_transit_is_left_out(depth, planets):
    found = measure(planted(depth, 0.01, "nPLD", flare=0.008, planets=planets))
    assert found.depth == pytest.approx(depth, abs=3 * found.depth_err)
    assert found.depth_err < NOISE
