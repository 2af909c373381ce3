"""Each vetting test rejects the signal that it is made for, and sizes and durations are judged for the host."""

from dataclasses import replace

import batman
import numpy as np
import pytest

import everest_native as everest
from everest_native._base.missions import K2
from everest_native._planets.shape import transit_shape
from everest_native._result.seasons import Season
from everest_native._search import artefacts, position
from everest_native._search.difference_image import Dimming, centroids
from everest_native._search.vetting import TESTS
from everest_native._sim import Companion, Field, Star, signals, simulate, write_field

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")

FIELD = Field(seed=5, cadences=1200)
T0, PERIOD, DURATION, DEPTH = 2307.9, 3.37, 0.11, 6e-4
TRANSIT = signals.transit(T0, PERIOD, DURATION, DEPTH)


def transit(depth, duration, impact=0.0, period=PERIOD):
    return lambda time: 1 - depth * transit_shape(time, T0, period, duration, depth=depth, impact=impact)


def sudden_drop(time):
    return 1 - 3e-3 * (time > 2317.3) * np.exp(-np.abs(time - 2317.3) / 0.1)


def spot(time):
    return 1 - 0.01 * np.cos(2 * np.pi * (time - T0 - 0.4) / 1.7)


def beside_gap(observe, _):
    star = observe(signals.transit(2317.3, 1e3, 0.2, 2.6e-4))
    star.badmask = (star.time > 2317.45) & (star.time < 2317.9) | np.isin(np.arange(1200), star.badmask)
    return star


def shared_with_neighbors(_, folder):
    paths = write_field(folder, FIELD, [Star(201000001 + i, 12.0, TRANSIT) for i in range(4)])
    return everest.detrend(paths[0], neighbors=paths[1:])


def with_signal(signal, *companions, **options):
    return lambda observe, _: observe(signal, *companions, **options)


def and_transit(*more):
    return with_signal(signals.product(TRANSIT, signals.transit(*more)))


REJECTED = {
    "glitches": (with_signal(sudden_drop), "artefact"),
    "edges": (beside_gap, "artefact"),
    "thrusters": (with_signal(transit(2e-4, 0.06, period=4 * K2.thruster_period)), "artefact"),
    "neighbors": (shared_with_neighbors, "artefact"),
    "position": (with_signal(None, Companion(1.5, -1.0, 4, transit(0.05, DURATION))), "off target"),
    "size": (with_signal(transit(0.3, DURATION)), "eclipsing binary"),
    "harmonics": (with_signal(signals.product(spot, transit(1e-3, 0.2, period=1.7))), "artefact"),
    "odd_even": (and_transit(T0, 2 * PERIOD, DURATION, DEPTH / 2), "eclipsing binary"),
    "secondary": (and_transit(T0 + PERIOD / 2, PERIOD, DURATION, DEPTH / 3), "eclipsing binary"),
    "shape": (with_signal(transit(0.02, DURATION, impact=1.1)), "eclipsing binary"),
    "duration": (with_signal(TRANSIT, host=everest.Host(density=12.0, density_err=1.0)), "eclipsing binary"),
}


@pytest.mark.parametrize("test", [name for name in TESTS if name not in ("one_event", "image")])
def test_each_test_rejects(test, observe, tmp_path):
    make, verdict = REJECTED[test]
    best = make(observe, tmp_path).search()[0]
    assert (best.verdict, best.tests[test].passed) == (verdict, False)
    assert best.reasons[0] == best.tests[test].reason


def test_a_train_that_one_event_carries_is_rejected(observe):
    """A loud one would be reported by itself, so the other events are taken out of a real train's measurements."""
    (finding,) = observe(TRANSIT).search()._outcome.findings.found
    assert artefacts.one_event(finding).passed
    alone = finding.events._replace(depth=finding.events.depth * (np.arange(len(finding.events.time)) == 3))
    assert artefacts.one_event(replace(finding, events=alone)).passed is False


@pytest.mark.parametrize("cause", ["star", "background"])
def test_a_drop_of_the_background_is_no_stars_dimming(cause, tmp_path):
    """PLD removes most such drops, so the test is made at their known times."""
    seen = simulate(FIELD, Star(201000001, 12.5, transit(2e-3, 0.15) if cause == "star" else None))
    seen.flux[:] -= (cause == "background") * 16 * (1 - transit(0.5, 0.15)(np.nan_to_num(seen.time)))[:, None, None]
    star = everest.detrend(seen.write(tmp_path), model="rPLD", pld_order=1, safeguards=False)
    signal = Dimming(T0, PERIOD, 0.15, 2e-3, 1e-4)
    (place,) = centroids(Season(star._record, star.good, 1.0), star.time, [signal], 1)
    assert position.image(place).passed is (cause == "star")


def test_a_planet_passes_every_test(observe):
    (planet,) = observe(TRANSIT).search()
    assert {name: test.passed for name, test in planet.tests.items()} == dict.fromkeys(TESTS, True)
    assert (planet.radius, planet.periods) == (None, ())


@pytest.fixture(scope="module")
def deep(observe):
    """A planet of 0.3 times the radius of a star of 7.8 times the Sun's density, as TOI-519 b is."""
    orbit = batman.TransitParams()
    axis = 4.208 * (7.8 * 1.265**2) ** (1 / 3)
    vars(orbit).update(t0=T0, per=1.265, rp=0.3, a=axis, inc=np.degrees(np.arccos(0.2 / axis)), ecc=0, w=90)
    vars(orbit).update(u=[0.2, 0.4], limb_dark="quadratic")
    return observe(lambda time: batman.TransitModel(orbit, time).light_curve(orbit), model="jPLD")


def test_without_a_host_a_deep_and_brief_transit_may_be_an_m_dwarfs(deep):
    (planet,) = deep.search()
    assert (planet.verdict, planet.radius) == ("planet candidate", None)
    assert "M dwarf" in planet.reasons[1]


def test_with_its_host_it_has_the_true_radius(deep):
    found = deep.search(host=everest.Host(radius=0.35, radius_err=0.01, density=7.8, limb_darkening=(0.2, 0.4)))
    assert (found[0].verdict, found[0].radius) == ("planet candidate", pytest.approx(0.3 * 0.35 * 109.08, rel=0.02))
    assert 0.01 / 0.35 < found[0].radius_err / found[0].radius < 0.07
    assert found.to_table()["radius"].quantity.to_value("jupiterRad") == pytest.approx([1.02], rel=0.02)


@pytest.mark.parametrize("host", [everest.Host(radius=1.0), everest.Host(density=0.7)], ids=repr)
def test_on_a_sun_it_is_a_binary(deep, host):
    (binary,) = deep.search(host=host)
    assert (binary.verdict, binary.tests["size"].passed) == ("eclipsing binary", False)


def test_a_deep_and_long_transit_is_no_m_dwarfs(observe):
    (binary,) = observe(transit(0.1, 0.25)).search()
    assert (binary.verdict, binary.tests["size"].passed) == ("eclipsing binary", False)


def test_a_giants_transit_lasts_a_day(observe):
    search = observe(transit(1e-3, 0.9, period=7.3)).search
    for host in (None, everest.Host(radius=6.0, density=0.005)):
        (planet,) = search(host=host)
        assert (planet.verdict, planet.duration) == ("planet candidate", pytest.approx(0.9, rel=0.05))
    assert search(host=everest.Host(density=1.0))[0].tests["duration"].passed is False


@pytest.mark.parametrize("search", [everest.Everest.search, everest.search, everest.detrend])
def test_a_host_must_be_a_host(fitted, search):
    with pytest.raises(everest.InputError, match="must be an everest.Host"):
        search(fitted, host={"radius": 1})
