"""Real stars, searched blind."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import binary_dilation

import everest_native as everest
from everest_native._sim import signals

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")


def periods(found, verdict="planet candidate"):
    return [c.period for c in found if c.verdict == verdict]


@pytest.mark.parametrize("refit", [True, False], ids=["de-trended", "as the original stored it"])
def test_k2_183_has_its_three_planets(real, refit):
    star = everest.detrend(real("211562654")) if refit else everest.Everest(real("211562654"))
    assert sorted(periods(star.search())[:3]) == pytest.approx([0.46928, 10.7925, 22.629], rel=3e-4)


def test_the_roll_does_not_put_a_short_period_off_target(real):
    """K2-183 b's period is near two thruster cycles, where the centroid's noise is largest."""
    neighbors = [real(epic) for epic in ("211492412", "211541097", "211906824", "211987102")]
    found = everest.detrend(real("211562654"), neighbors=neighbors).search(max_period=1)
    assert periods(found) == pytest.approx([0.46928], rel=3e-4)


def test_kepler_8_has_one(real):
    assert periods(everest.detrend(real("006922244")).search()) == pytest.approx([3.5225], rel=1e-4)


def test_koi_608_is_off_target(real):
    found = everest.detrend(real("005562784")).search()
    assert periods(found, "off target") == pytest.approx([25.337], rel=1e-3)
    assert not periods(found)


def test_a_binary_and_a_quiet_star_have_no_planet(real):
    binary = everest.detrend(real("221312395"), neighbors=0).search()
    assert binary[0].verdict == "eclipsing binary"
    assert not periods(binary)
    assert not everest.detrend(real("211541097")).search()


def test_deep_eclipses_in_a_blend_are_one_binary_and_hide_no_planet(real, tmp_path):
    """They change the pixels' fractions so much that the regressors could absorb them."""
    plain = everest.detrend(source := real("92475268"), neighbors=0)
    eclipses = signals.product(signals.transit(1519.97, 5.3, 0.18, 0.22), signals.transit(1521.87, 5.3, 0.11, 0.1))
    change = signals.product(eclipses, signals.transit(1519.27, 2.917, 0.11, 1.5e-3))(plain.time) - 1
    with fits.open(source) as hdus:
        cube = hdus[1].data["FLUX"]
        sky = np.nan_to_num(cube[:, plain.aperture].sum(axis=1) - plain.fraw) / plain.aperture.sum()
        cube += (cube - sky[:, None, None]) * binary_dilation(plain.aperture) * change[:, None, None]
        hdus.writeto(tmp_path / "planted.fits", output_verify="silentfix")
    binary, planet = everest.detrend(tmp_path / "planted.fits", neighbors=source.parent).search()
    assert (binary.verdict, binary.period) == ("eclipsing binary", pytest.approx(5.3, rel=1e-3))
    assert binary.depth == pytest.approx(0.22, rel=0.1)
    assert (planet.verdict, planet.period) == ("planet candidate", pytest.approx(2.917, rel=2e-3))


def test_toi_519_b_is_a_planet_of_its_m_dwarf(data):
    """Kagetani et al. (2023) give the star 0.35 solar radii, and the transit a depth of 11 %."""
    seasons = []
    for path in sorted(data.glob("curves/hlsp_tglc*")):
        table, cube = fits.getdata(path, 1), fits.getdata(path, 0)[:, 1:4, 1:4]
        flags = {"quality": table["TESS_flags"], "mask": table["TGLC_flags"] > 0}
        seasons.append(everest.detrend_arrays(table["time"], cube, mission="TESS", model="jPLD", **flags))
    (planet,) = everest.search(seasons, host=everest.Host(radius=0.35, density=7.8))
    assert (planet.verdict, planet.period) == ("planet candidate", pytest.approx(1.265232, abs=2e-6))
    assert planet.radius == pytest.approx(0.3 * 0.35 * 109.08, rel=0.07)


def test_an_occultation_does_not_deepen_a_hot_jupiters_transit(real, tmp_path):
    """A deeper transit and odd harmonics of the phase curve would together fit the occultation."""
    with fits.open(real("211987102")) as hdus:
        time = hdus[1].data["TIME"]
        t0 = np.nanmin(time) + 3.6
        transit = signals.transit(t0, 1.09, 0.143, 0.0078)
        seen = np.clip(1 - (1 - transit(time + 0.545)) / 0.0062, 0, 1)
        light = transit(time) + 650e-6 * seen * np.sin(np.pi * (time - t0) / 1.09) ** 2
        hdus[1].data["FRAW"] *= light
        hdus[2].data["FPIX"] *= light[:, None]
        hdus.writeto(tmp_path / "planted.fits", output_verify="silentfix")
    neighbors = [real(epic) for epic in ("211492412", "211541097", "211562654", "211906824")]
    (planet,) = everest.detrend(tmp_path / "planted.fits", neighbors=neighbors).search()
    assert (planet.verdict, planet.period) == ("planet candidate", pytest.approx(1.09, rel=1e-4))
    assert (planet.depth, planet.duration) == pytest.approx((0.0078, 0.143), rel=0.04)
