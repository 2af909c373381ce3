"""Loud signals that are not one strict train within the default periods."""

import re

import numpy as np
import pytest
from pypdf import PdfReader

import everest_native as everest
from everest_native._sim import Field, Star, signals, write_field
from everest_native._sim.signals import product

pytestmark = pytest.mark.filterwarnings("ignore:.*deep transits:everest_native.EverestWarning")

FIELD = Field(seed=8, cadences=1500)


def lone(time, duration, depth):
    return signals.transit(time, 1e3, duration, depth)


def test_unlike_dips_are_single_events_and_hide_no_planet(observe):
    dips = [(2309.2, 0.2, 0.004), (2315.9, 0.3, 0.007), (2321.1, 0.15, 0.01), (2331.3, 0.25, 0.0025)]
    found = observe(product(*(lone(*dip) for dip in dips), signals.transit(2307.9, 2.37, 0.1, 4e-4))).search()
    events = sorted((c for c in found if c.verdict == "single event"), key=lambda c: c.t0)
    assert [c.t0 for c in events] == pytest.approx([dip[0] for dip in dips], abs=0.01)
    assert [c.depth for c in events] == pytest.approx([dip[2] for dip in dips], rel=0.1)
    assert [c.period for c in found if c.period] == pytest.approx([2.37], rel=1e-3)


@pytest.mark.parametrize(
    ("duration", "periods"), [(0.2, [pytest.approx(17.4, rel=1e-3)]), (0.27, [None, None])], ids=["alike", "unlike"]
)
def test_two_dips_are_paired_only_if_they_are_alike(observe, duration, periods):
    found = observe(product(lone(2312.2, 0.2, 0.004), lone(2329.6, duration, 0.004))).search()
    assert [c.period for c in found] == periods


def test_transits_whose_times_swing_keep_their_depth(observe, tmp_path):
    times = 2307.9 + 3.1 * np.arange(10) + 0.125 * np.sin(0.9 * np.arange(10))
    (planet,) = found = observe(product(*(lone(time, 0.12, 0.002) for time in times))).search()
    assert (planet.verdict, planet.period) == ("planet candidate", pytest.approx(3.1, rel=0.005))
    assert planet.depth == pytest.approx(0.002, rel=0.05)
    assert planet.duration == pytest.approx(0.12, rel=0.1)
    assert "hours early or late" in planet.reasons[-1]
    assert "early or late" in PdfReader(found.report(tmp_path / "report.pdf")).pages[0].extract_text()


def test_equal_eclipses_that_are_unevenly_spaced_are_a_binary(observe):
    (binary,) = observe(product(*(signals.transit(t0, 5.4, 0.12, 0.004) for t0 in (2307.9, 2310.65)))).search()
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


def test_many_alike_dips_without_a_period_are_not_paired(observe):
    times = [2308.1, 2311.9, 2318.3, 2320.2, 2327.7, 2335.3]
    found = observe(product(*(lone(time, 0.16, 0.006) for time in times))).search()
    assert {c.verdict for c in found} == {"single event"}
    assert sorted(c.t0 for c in found) == pytest.approx(times, abs=0.01)


def test_weak_transits_whose_times_swing_are_one_planet(observe):
    times = 2307.9 + 2.9 * np.arange(11) + 0.2 * np.sin(0.7 * np.arange(11))
    (planet,) = observe(product(*(lone(time, 0.15, 2.6e-4) for time in times))).search()
    assert (planet.period, planet.depth) == (pytest.approx(2.9, rel=0.01), pytest.approx(2.6e-4, rel=0.15))


@pytest.mark.filterwarnings("ignore:.*no neighbours:everest_native.EverestWarning")
def test_two_transits_years_apart_give_every_period_that_fits(tmp_path):
    seasons, times = [], []
    for campaign in (5, 16):
        field = Field(seed=8, cadences=700, campaign=campaign)
        times.append(field.instrument.known_season[1] + 83 * (campaign - 5) + campaign / 2)
        (path,) = write_field(tmp_path, field, [Star(201000001, 12.5, signals.transit(times[-1], 1e4, 0.3, 2e-3))])
        seasons.append(everest.detrend(path, model="rPLD", threads=1))
    (planet,) = everest.search(seasons)
    seen = np.hstack([star.time[star.good] for star in seasons])
    apart = times[1] - times[0]
    others = {n: times[0] + apart / n * np.r_[-3:0, 1:n, n + 1 : n + 4] for n in range(1, 200)}
    nearest = {n: np.abs(seen[:, None] - each).min() for n, each in others.items()}
    listed = {round(apart / period) for period in planet.periods}
    assert {n for n in nearest if nearest[n] > 0.2} <= listed <= {n for n in nearest if nearest[n] > 0.1}
    assert planet.periods == pytest.approx([apart / n for n in sorted(listed, reverse=True)], rel=2e-5)
    assert planet.period in planet.periods[:3]
    assert planet.period + planet.period_err == pytest.approx(apart, rel=2e-5)


def test_a_dip_like_a_comets_is_a_single_event(observe):
    def comet(time):
        since = time - 2318.3
        return 1 - 4e-3 * np.where(since < 0, np.exp(-((since / 0.08) ** 2)), np.exp(-np.abs(since) / 0.15))

    assert [(c.verdict, c.t0) for c in observe(comet).search()] == [("single event", pytest.approx(2318.33, abs=0.06))]


@pytest.mark.filterwarnings("ignore:.*comes from row:everest_native.EverestWarning")
def test_a_dip_of_days_is_named(observe):
    with pytest.warns(everest.EverestWarning, match=r"no signal accounts for: .* at time 2320\.[3-6]"):
        observe(lambda time: 1 - 0.01 * np.exp(-(((time - 2320.5) / 0.7) ** 2))).search()


def round_minima(time):
    return 1 - 0.36 * np.abs(np.cos(2 * np.pi * time / 0.41)) ** 3 - 0.04 * np.cos(np.pi * time / 0.41) ** 2


@pytest.mark.parametrize("binary", [signals.contact_binary(0.41, 0.4), round_minima], ids=["narrow", "round"])
@pytest.mark.filterwarnings("ignore:.*dims by:everest_native.EverestWarning")
def test_a_contact_binary_is_listed_or_named_and_hides_no_planet(observe, binary):
    found = observe(product(binary, signals.transit(2307.9, 2.37, 0.1, 5e-4)), model="jPLD").search()
    assert [c.period for c in found if c.verdict == "planet candidate"] == pytest.approx([2.37], rel=1e-3)
    if binary is round_minima:
        assert re.search(r"dims by [34]\d % with a period of 0\.4(1000|0999|1001)", found.warnings[0])
    else:
        assert (found[0].verdict, found[0].period) == ("eclipsing binary", pytest.approx(0.41, rel=1e-4))
        assert found[0].depth == pytest.approx(0.4, rel=0.1)


def test_a_pulsator_is_not_said_to_dim(observe):
    assert not observe(signals.rr_lyrae(0.53, 0.8), model="jPLD").search().warnings
