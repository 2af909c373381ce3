"""everest.likelihood. The C++ tests compare it with dense algebra."""

import copy
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import everest_native as everest
from everest_native._planets.shape import transit_shape
from everest_native._sim import Companion, Field, Star, signals, simulate, write_field

pytestmark = pytest.mark.filterwarnings("ignore:.*(deep transits|crowded|varies by)")

FIELD = Field(seed=11, cadences=1500)
PLANET, DEPTH = (2307.9, 1.37, 0.09), 2e-4


@pytest.fixture(scope="module")
def observe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("likelihood")
    guides = write_field(folder, FIELD, [Star(201000011 + i, 11.8 + i / 4) for i in range(3)])

    def star(*parts, companions=(), **options):
        target = Star(201000001, 12.5, signals.product(*parts) if parts else None, companions=companions)
        return everest.detrend(write_field(folder, FIELD, [target])[0], neighbors=guides, threads=1, **options)

    return star


@pytest.fixture(scope="module")
def host(observe):
    return observe(signals.transit(*PLANET, DEPTH), signals.spots(5, 0.004))


@pytest.fixture(scope="module")
def like(host):
    return everest.likelihood(host, threads=1)


def dips(like, planet=PLANET, **options):
    return -transit_shape(like.time, *planet, exposure=like.exposure[0], **options)


def depth_of(like, planet=PLANET, **options):
    (depth,), ((variance,),) = like.fit(dips(like, planet, **options))
    return depth, np.sqrt(variance)


def scatter(like, *own):
    """Of depths at 200 random ephemerides, over their errors."""
    rng, scores = np.random.default_rng(0), []
    for period in np.exp(rng.uniform(0, 2.3, 200)):
        planet = (like.time[0] + period * rng.random(), period, 0.076 * period ** (1 / 3) * rng.uniform(0.6, 1.6))
        depths, covariance = like.fit([dips(like, planet), *own])
        scores.append(depths[0] / np.sqrt(covariance[0, 0]))
    return np.std(scores)


def test_it_is_the_gaussian_that_its_fit_describes(like):
    depth, error = depth_of(like)
    best = like(1 + depth * dips(like))
    for sigmas in (-3, 1, depth / -error):
        assert like(1 + (depth + sigmas * error) * dips(like)) - best == pytest.approx(-(sigmas**2) / 2, abs=1e-5)
    assert depth == pytest.approx(DEPTH, abs=3 * error)
    assert error < DEPTH / 10


def test_a_shallow_transit_that_is_not_masked_keeps_its_depth(like, observe):
    twin = everest.likelihood(observe(signals.spots(5, 0.004)))
    assert depth_of(like)[0] - depth_of(twin)[0] == pytest.approx(DEPTH, rel=0.03)


def test_the_search_and_fit_transit_give_its_error(host, like):
    (found,) = host.search()
    fitted = copy.deepcopy(host).fit_transit(*found, impact=found.impact)
    errors = [found.depth_err, fitted.depth_err, depth_of(like, found, depth=found.depth, impact=found.impact)[1]]
    assert max(errors) < 1.1 * min(errors)


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
def test_errors_are_honest_on_a_fast_rotator_with_flares(observe, model):
    star = observe(signals.spots(0.6, 0.02), signals.flares([2309.2, 2316.7, 2330.1], 0.05), model=model)
    like = everest.likelihood(star)
    assert 0.8 < scatter(like) < 1.2
    assert np.abs(like.time - 2316.73).min() > 0.02  # the flare is left out


@pytest.mark.parametrize("name", ["211987102", "211956421", "211983544"])
@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_errors_are_honest_on_real_stars(real, name):
    assert 0.8 < scatter(everest.likelihood(everest.detrend(real(name), model="rPLD", threads=1))) < 1.2


@pytest.mark.parametrize(
    "events",
    [
        [signals.transit(t0, 300, 0.25, 0.01) for t0 in (2308.3, 2313.9, 2317.2, 2324.8, 2333.1)],
        [signals.transit(2307.1, 0.61, 0.1, 0.2)],
    ],
    ids=["lone dips", "frequent eclipses"],
)
def test_deep_or_many_events_do_not_bend_the_noise(observe, events):
    """One transit between them, so that they take none of its rows."""
    between = (2320.21, 300, 0.1)
    quiet, loud = (depth_of(everest.likelihood(observe(*parts)), between)[1] for parts in ((), events))
    assert loud == pytest.approx(quiet, rel=0.2)


@pytest.mark.filterwarnings("ignore:.*difference image")  # the companion has 40 % of the light
def test_the_model_is_diluted_by_the_crowding(observe):
    star = observe(signals.transit(*PLANET, 0.02), companions=[Companion(2.2, 1.0, 0.4)], aperture="all")
    assert star.crowding < 0.7
    assert depth_of(everest.likelihood(star), depth=0.02)[0] == pytest.approx(0.02, rel=0.05)


def test_seasons_of_two_cadences_add_up(tmp_path):
    star = Star(201000001, 11.5, signals.transit(*PLANET, 5e-4))
    fields = [Field(seed=5, cadences=600), Field(seed=5, cadences=6000, short_cadence=True, campaign=16)]
    stars = [everest.detrend(simulate(each, star).write(tmp_path), model="rPLD", pld_order=2) for each in fields]
    both, (long, short) = everest.likelihood(stars[::-1]), map(everest.likelihood, stars)
    np.testing.assert_array_equal(both.time, np.r_[long.time, short.time])
    assert 1440 * both.exposure[[0, -1]] == pytest.approx([29.4, 9.8], abs=0.1)
    models = [1 + 5e-4 * dips(each) for each in (long, short)]
    assert both(np.concatenate(models)) == pytest.approx(long(models[0]) + short(models[1]), rel=1e-12)
    depth, error = depth_of(short)
    assert depth == pytest.approx(5e-4, abs=3 * error)


def test_pickles_pools_files_and_threads_change_nothing(host, like, tmp_path):
    model = 1 + DEPTH * dips(like)
    others = [pickle.loads(pickle.dumps(like)), everest.likelihood(host.write(tmp_path / "star.fits"), threads=3)]
    assert [other(model) for other in others] == [like(model)] * 2
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert list(pool.map(like, [model])) == [like(model)]
    assert like(list(model)) == like(model.astype(">f8")) == like(np.repeat(model, 2)[::2]) == like(model)


def test_bad_models_and_templates_are_named(like):
    ones, shape = np.ones(len(like.time)), dips(like)
    for call, given, message in [
        (like, ones[1:], f"has {len(ones) - 1} rows, but must have one for each of the likelihood's {len(ones)}"),
        (like, np.r_[np.nan, ones[1:]], "NaN"),
        (like, np.r_[ones[1:], np.inf], "infinity"),
        (like, np.ma.masked_where(shape < 0, ones), "NaN"),
        (like, ones[:, None], "shape"),
        (like, "transit", "cannot be read as numbers"),
        (like.fit, shape[1:], "one for each"),
        (like.fit, np.where(shape < 0, np.nan, 0), "NaN"),
        (like.fit, [shape, 0 * shape], "template 1 is 0"),
        (like.fit, [shape, 2 * shape], "cannot be told apart"),
        (like.fit, np.ones((len(ones), 0)), "no templates"),
    ]:
        with pytest.raises(everest.InputError, match=message):
            call(given)


def test_a_damaged_pickle_and_a_star_without_pixels_are_refused(host, like, tmp_path):
    state = like.__getstate__()
    for saved in (state["saved"][:-5], np.r_[2.0, state["saved"][1:]]):
        with pytest.raises(everest.InputError, match="damaged"):
            copy.copy(like).__setstate__(state | {"saved": saved})
    with pytest.raises(everest.InputError, match="without its pixels"):
        everest.likelihood(host.write(tmp_path / "lean.fits", pixels=False))
