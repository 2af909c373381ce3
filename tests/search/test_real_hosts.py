"""Real stars, searched blind."""

import pytest

import everest_native as everest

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
