"""The transit shape against batman, an independent implementation of Mandel and Agol's formulae."""

import batman
import numpy as np
import pytest

from everest_native._planets.shape import transit_shape


def reference(time, radius, impact, limb_darkening=(0.4, 0.26), axis=9.0, **options):
    """batman's loss of light for t0 = 1 and period = 3, with that transit's duration and central depth."""
    planet = batman.TransitParams()
    planet.t0, planet.per, planet.rp, planet.a = 1.0, 3.0, radius, axis
    planet.inc, planet.ecc, planet.w = np.degrees(np.arccos(impact / axis)), 0.0, 90.0
    planet.limb_dark, planet.u = "quadratic", list(limb_darkening)
    loss = 1 - batman.TransitModel(planet, time, **options).light_curve(planet)
    depth = 1 - batman.TransitModel(planet, np.array([1.0])).light_curve(planet)[0]
    duration = 3.0 / np.pi * np.arcsin(np.sqrt(((1 + radius) ** 2 - impact**2) / (axis**2 - impact**2)))
    return loss, duration, depth


@pytest.mark.parametrize("limb_darkening", [(0.4, 0.26), (0.0, 0.0), (0.8, -0.1)])
@pytest.mark.parametrize(("radius", "impact"), [(0.02, 0), (0.1, 0.05), (0.1, 0.7), (0.1, 1.04), (0.6, 0.3)])
def test_matches_batman(radius, impact, limb_darkening):
    time = np.linspace(-2.5, 4.5, 5001)
    loss, duration, depth = reference(time, radius, impact, limb_darkening)
    shape = transit_shape(time, 1, 3, duration, depth=depth, impact=impact, limb_darkening=limb_darkening)
    # batman approximates its elliptic integrals, to about 2e-8 of the star's flux.
    np.testing.assert_allclose(depth * shape, loss, rtol=0, atol=5e-8 + 1e-6 * depth)


@pytest.mark.parametrize("exposure", [0.0007, 0.0204, 0.3])
@pytest.mark.parametrize(("radius", "impact"), [(0.03, 0.0), (0.1, 0.95)])
def test_exposure_average_matches_batman(radius, impact, exposure):
    time = np.linspace(0.7, 1.3, 101)
    # batman's samples include both ends; this length puts them in the middle of 1001 equal parts.
    loss, duration, depth = reference(time, radius, impact, supersample_factor=1001, exp_time=exposure * 1000 / 1001)
    shape = transit_shape(time, 1, 3, duration, depth=depth, impact=impact, exposure=exposure)
    np.testing.assert_allclose(shape, loss / depth, rtol=0, atol=1e-4)


@pytest.mark.parametrize("depth", [0.0, 1e-6, 1e-3, 0.9])
def test_one_at_the_middle_and_zero_from_the_contacts_outward(depth):
    shape = transit_shape([5.0, -15.0, 4.9001, 5.0999, 4.8999, 5.1001, 6.0], 5.0, 2.0, 0.2, depth=depth)
    np.testing.assert_allclose(shape[:2], 1)
    assert (shape[2:4] > 0).all()
    assert (shape[4:] == 0).all()


def test_an_exposure_of_whole_orbits_gives_the_mean():
    time = np.linspace(0, 2, 20000, endpoint=False)
    mean = transit_shape(time, 0.3, 2.0, 0.2).mean()
    np.testing.assert_allclose(transit_shape(time[::500], 0.3, 2.0, 0.2, exposure=4.0), mean, rtol=1e-4)


@pytest.mark.parametrize("exposure", [0.0, 0.02])
def test_missing_times_give_zero_and_shapes_are_kept(exposure):
    shape = transit_shape([[np.nan, np.inf], [0.0, 1.0]], 0.0, 2.0, 0.2, exposure=exposure)
    np.testing.assert_allclose(shape, [[0, 0], [1, 0]], atol=2e-3)
    assert transit_shape(0.0, 0.0, 2.0, 0.2, exposure=exposure).shape == ()
    assert transit_shape([], 0.0, 2.0, 0.2, exposure=exposure).shape == (0,)


@pytest.mark.parametrize(
    "bad", [{"t0": np.nan}, {"period": 0}, {"duration": 1.5}, {"depth": 1}, {"impact": -1}, {"exposure": -1}]
)
def test_impossible_parameters_are_refused(bad):
    with pytest.raises(ValueError, match="must|depth"):
        transit_shape([0.0], **({"t0": 0.0, "period": 2.0, "duration": 0.2} | bad))
