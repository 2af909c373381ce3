"""Loud signals that are not one strict train within the default periods."""

import numpy as np
import pytest

import everest_native as everest
from everest_native._sim import Field, Star, signals, write_field

pytestmark = pytest.mark.filterwarnings("ignore:.*deep transits:everest_native.EverestWarning")

FIELD = Field(seed=8, cadences=1500)


@pytest.fixture(scope="module")
def observe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loud")
    guides = write_field(folder, FIELD, [Star(201000011 + i, 11.8 + i / 4) for i in range(3)])

    def star(*parts):
        (path,) = write_field(folder, FIELD, [Star(201000001, 12.5, signals.product(*parts))])
        return everest.detrend(path, neighbors=guides, threads=1)

    return star


def lone(time, duration, depth):
    return signals.transit(time, 1e3, duration, depth)


def test_unlike_dips_are_single_events_and_hide_no_planet(observe):
    dips = [(2309.2, 0.2, 0.004), (2315.9, 0.3, 0.007), (2321.1, 0.15, 0.01), (2331.3, 0.25, 0.0025)]
    found = observe(*(lone(*dip) for dip in dips), signals.transit(2307.9, 2.37, 0.1, 4e-4)).search()
    events = sorted((c for c in found if c.verdict == "single event"), key=lambda c: c.t0)
    assert [c.t0 for c in events] == pytest.approx([dip[0] for dip in dips], abs=0.01)
    assert [c.depth for c in events] == pytest.approx([dip[2] for dip in dips], rel=0.1)
    assert [c.period for c in found if c.period] == pytest.approx([2.37], rel=1e-3)


@pytest.mark.parametrize(
    ("duration", "periods"), [(0.2, [pytest.approx(17.4, rel=1e-3)]), (0.27, [None, None])], ids=["alike", "unlike"]
)
def test_two_dips_are_paired_only_if_they_are_alike(observe, duration, periods):
    found = observe(lone(2312.2, 0.2, 0.004), lone(2329.6, duration, 0.004)).search()
    assert [c.period for c in found] == periods


def test_transits_whose_times_swing_keep_their_depth(observe, tmp_path):
    times = 2307.9 + 3.1 * np.arange(10) + 0.125 * np.sin(0.9 * np.arange(10))
    (planet,) = found = observe(*(lone(time, 0.12, 0.002) for time in times)).search()
    assert (planet.verdict, planet.period) == ("planet candidate", pytest.approx(3.1, rel=0.005))
    assert planet.depth == pytest.approx(0.002, rel=0.05)
    assert planet.duration == pytest.approx(0.12, rel=0.1)
    assert "hours early or late" in planet.reasons[-1]
    assert found.report(tmp_path / "report.png").stat().st_size > 0


def test_equal_eclipses_that_are_unevenly_spaced_are_a_binary(observe):
    (binary,) = observe(*(signals.transit(t0, 5.4, 0.12, 0.004) for t0 in (2307.9, 2310.65))).search()
    assert (binary.verdict, binary.period) == ("eclipsing binary", pytest.approx(5.4, rel=1e-3))


def test_a_period_under_the_default_range_is_found_or_named(observe):
    star = observe(signals.transit(2307.9, 0.187, 0.035, 0.004))
    assert [(c.verdict, c.period) for c in star.search()] == [("planet candidate", pytest.approx(0.187, rel=1e-4))]
    with pytest.warns(everest.EverestWarning, match=r"outside the range of periods .* 0\.18[67]"):
        assert len(star.search(min_period=1)) == 0


def test_a_loud_dip_that_is_not_reported_is_named(observe):
    star = observe(lone(2315.9, 0.2, 0.0012))
    assert len(star.search()) == 1
    with pytest.warns(everest.EverestWarning, match=r"no signal accounts for: 0\.1\d? % at time 2315\.[89]"):
        found = star.search(false_alarm=1e-300)
    assert (len(found), [each.code for each in found.warnings]) == (0, ["unexplained_dips"])


@pytest.mark.filterwarnings("ignore:.*(no neighbours|only 89|share of the light):everest_native.EverestWarning")
def test_a_short_season_is_named_and_left_out(observe, tmp_path):
    star = observe(signals.transit(2307.9, 2.37, 0.1, 1e-3))
    (path,) = write_field(tmp_path, Field(seed=8, cadences=90, campaign=16), [Star(201000001, 12.5)])
    short = everest.detrend(path, model="rPLD", pld_order=1)
    with pytest.warns(everest.EverestWarning, match="K2 campaign 16 is left out"):
        assert everest.search([short, star])[0].period == pytest.approx(2.37, rel=1e-3)
