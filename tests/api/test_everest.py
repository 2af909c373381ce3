"""detrend's options, and what an Everest can do."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.time import TimeDelta

import everest_native as everest
from everest_native._model.loading import load
from everest_native._planets.shape import transit_shape
from everest_native._sim import Field, Star, simulate, write_field

from support import reference

PLANET = (2307.3, 1.37, 0.14)


@pytest.fixture(scope="module")
def pixels(tmp_path_factory):
    """time, pixels, flux_err and neighbours of a quiet simulated star, 37 days long."""
    stars = [Star(201000001 + i, 12.3) for i in range(3)]
    files = write_field(tmp_path_factory.mktemp("long"), Field(seed=2, cadences=1800), stars)
    star, *others = (load(path)[0] for path in files)
    return star.time, np.where(star.usable[:, None], star.pixels, np.nan), star.flux_err, [o.pixels for o in others]


@pytest.fixture(scope="module")
def unguarded(field_files):
    """The star of `fitted` as the paper fits it, which is what the dense algebra describes."""
    return everest.detrend(field_files[0], neighbors=field_files[1:], threads=1, safeguards=False)


def fit(pixels, signal=1.0, **options):
    time, values, error, neighbors = pixels
    planted = values * np.reshape(signal, (-1, 1))
    return everest.detrend_arrays(time, planted, error, neighbors=neighbors, threads=1, **options)


def test_the_roll_is_removed_down_to_the_noise(fitted, unguarded):
    noise = 1e6 * np.nanmedian(fitted.fraw_err / fitted.fraw) / np.sqrt(13)
    assert fitted.cdpp < 1.25 * noise < fitted.cdppr / 3
    assert fitted.cdpp == pytest.approx(reference.cdpp(fitted.flux[fitted.quality >> 22 == 0]))
    assert reference.ppm(unguarded.flux, reference.flux_of(unguarded)) < 0.05
    assert (fitted.model, fitted.neighbors, fitted.lam.shape) == ("nPLD", [201000002, 201000003, 201000004], (1, 3))


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
def test_masking_keeps_a_shallow_transits_depth_and_the_estimate_says_what_is_lost_without(pixels, model):
    clean = fit(pixels, model=model)
    box = np.abs((clean.time - PLANET[0] + PLANET[1] / 2) % PLANET[1] - PLANET[1] / 2) < 0.0625
    near = np.convolve(box, np.ones(19), "same").astype(bool) & ~box
    depth = 1e-4

    def kept(star, control):
        change = star.flux / control.flux
        return (np.nanmean(change[near]) - np.nanmean(change[box])) / depth

    unmasked = kept(fit(pixels, 1 - depth * box, model=model), clean)
    masked = kept(
        fit(pixels, 1 - depth * box, model=model, planets=[PLANET]), fit(pixels, model=model, planets=[PLANET])
    )
    assert masked == pytest.approx(1, abs=0.02)
    assert unmasked < 0.98
    assert clean.depth_kept == pytest.approx(unmasked, abs=0.05)


def test_mask_planet_and_compute_equal_dense_algebra(unguarded):
    star = copy.deepcopy(unguarded)
    star.mask_planet(PLANET[0] + 2454833, *PLANET[1:])
    star.compute()
    phase = (star.time - PLANET[0]) / PLANET[1]
    np.testing.assert_array_equal(star.transitmask, np.flatnonzero(np.abs(phase - np.rint(phase)) * PLANET[1] < 0.07))
    np.testing.assert_array_equal(np.flatnonzero(star.quality & 1 << 26), star.transitmask)
    np.testing.assert_array_equal(star.lam, unguarded.lam)
    assert reference.ppm(star.flux, reference.flux_of(star)) < 0.05 < 1 < reference.ppm(star.flux, unguarded.flux)
    assert len(unguarded.transitmask) == 0


@pytest.mark.filterwarnings("ignore:.*deep transits")
@pytest.mark.parametrize(("model", "depth"), [("nPLD", 1.5e-4), ("nPLD", 0.02), ("jPLD", 1.5e-4), ("jPLD", 0.02)])
def test_a_fitted_transit_has_the_planted_depth(pixels, model, depth):
    shape = transit_shape(pixels[0], *PLANET, depth=depth, impact=0.4, exposure=0.0204336)
    star = fit(pixels, 1 - depth * shape, model=model, breakpoints=[900])
    found = star.fit_transit(*PLANET, impact=0.4)
    outside = star.flux[star.good & (shape == 0)]  # PLD leaves less noise than the errors of the sum state
    white = np.std(np.diff(outside)) / np.median(outside) / np.sqrt(2 * np.sum(shape**2))
    assert white < found.depth_err < 2 * white
    assert found.depth == pytest.approx(depth, abs=3 * found.depth_err + 0.005 * depth)
    control = fit(pixels, model=model, breakpoints=[900])
    control.fit_transit(*PLANET, impact=0.4)
    change, near = star.flux / control.flux, np.convolve(shape > 0, np.ones(15), "same").astype(bool) & (shape == 0)
    inside = (shape > 0.5) & np.isfinite(change)
    left = 1 - change[inside].mean() / np.nanmean(change[near])
    assert left / shape[inside].mean() == pytest.approx(depth, rel=0.01, abs=white)  # it stays in the flux
    assert star.transits == [found]


def test_a_fitted_depth_is_that_of_the_likelihood(fitted):
    """The core's tests compare that with dense algebra."""
    star = copy.deepcopy(fitted)
    found = star.fit_transit(*PLANET)
    like = everest.likelihood(star)
    (depth,), covariance = like.fit(-found.shape(like.time))
    assert found.depth == pytest.approx(star.crowding * depth, abs=0.02 * found.depth_err)
    assert found.depth_err == pytest.approx(star.crowding * np.sqrt(covariance[0, 0]), rel=0.02)


def test_a_transit_that_cannot_be_fitted_leaves_the_star_unchanged(fitted):
    star = copy.deepcopy(fitted)
    with pytest.raises(everest.InputError, match="no unmasked cadence"):
        star.fit_transit(2000.0, 1000.0, 0.1)
    with pytest.raises(everest.InputError, match="impact"):
        star.fit_transit(*PLANET, impact=-3)
    assert star.transits == []
    np.testing.assert_array_equal(star.flux, fitted.flux)


def test_ppld_never_validates_worse_than_npld(field_files, fitted):
    gains = []
    for target in field_files[:3]:
        others = [path for path in field_files if path != target]
        grid, powell = (everest.detrend(target, neighbors=others, model=m, threads=1) for m in ("npld", "PPLD"))
        assert powell.model == "pPLD"
        assert powell.cdpp < 1.15 * grid.cdpp
        gains.append(grid.cdppv - powell.cdppv)
    assert min(gains) >= 0
    assert max(gains) > 0


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"model": "xPLD"}, "'xPLD'.*nPLD, rPLD, pPLD, jPLD"),
        ({"pld_order": 4}, "4.*1 to 3"),
        ({"threads": 0}, "threads is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"neighbors": -2}, "neighbors is -2"),
        ({"breakpoints": [700]}, "700 is beyond the last row, 599"),
        ({"breakpoints": "middle"}, "'middle'.*'auto'"),
        ({"planets": [(2307, -1, 0.1)]}, "period is -1.*positive"),
        ({"quality_bitmask": 1.5}, "quality_bitmask is 1.5"),
    ],
)
def test_options_out_of_range_name_the_value_and_what_is_allowed(field_files, option, message):
    with pytest.raises(everest.InputError, match=message):
        everest.detrend(field_files[0], **{"neighbors": 0} | option)


def test_wrong_attributes_are_refused(fitted):
    star = copy.deepcopy(fitted)
    with pytest.raises(everest.InputError, match="cbv_num is 9.*0 to 5"):
        star.cbv_num = 9
    star.transitmask = [600]
    with pytest.raises(everest.InputError, match="transitmask.*0 to 599"):
        star.compute()


def test_a_mask_may_be_set_as_booleans_and_planets_follow_it(fitted):
    star = copy.deepcopy(fitted)
    star.transitmask = (star.cadn - star.cadn[0]) // 10 == 20
    star.mask_planet(*PLANET)
    assert set(range(200, 210)) < set(star.transitmask)
    assert (star.planets, 0 in star.transitmask) == ([PLANET], False)
    star.transitmask = []
    assert star.planets == []
    with pytest.raises(everest.InputError, match="each of 600 rows"):
        star.outmask = [True, False]


def test_a_file_written_before_compute_says_that_its_flux_is_outdated(fitted, tmp_path):
    star = copy.deepcopy(fitted)
    star.mask_planet(*PLANET)
    with pytest.warns(everest.EverestWarning, match=r"Call compute\(\)"):
        again = everest.Everest(star.write(tmp_path / "early.fits"))
    assert "Call compute()" in again.warnings[-1]
    again.compute()
    assert everest.Everest(again.write(tmp_path / "late.fits")).warnings == fitted.warnings


@pytest.mark.parametrize("name", ["lam", "kernel_params", "badmask"])
def test_so_does_one_written_after_an_edit_in_place(fitted, tmp_path, name):
    star = copy.deepcopy(fitted)
    getattr(star, name)[-1] += 1
    with pytest.warns(everest.EverestWarning, match=r"Call compute\(\)"):
        star.write(tmp_path / "early.fits")
    star.compute()
    assert everest.Everest(star.write(tmp_path / "late.fits")).warnings == fitted.warnings


@pytest.mark.parametrize(
    "read",
    [
        lambda star: star.flux,
        lambda star: star.fcor,
        lambda star: star.to_table(),
        lambda star: star.to_lightkurve(),
        lambda star: everest.stitch([star]),
    ],
)
def test_an_edit_in_place_shows_in_the_warnings_and_when_the_flux_is_read(fitted, read):
    star = copy.deepcopy(fitted)
    star.lam[0] *= 10
    assert [each.code for each in star.warnings[len(fitted.warnings) :]] == ["flux_outdated"]
    with pytest.warns(everest.EverestWarning) as caught:
        read(star)
    assert [each.filename for each in caught if getattr(each.message, "code", "") == "flux_outdated"] == [__file__]
    star.lam[0] = fitted.lam[0]
    assert star.warnings == fitted.warnings
    read(star)  # any warning would be an error


@pytest.mark.parametrize(("name", "remedy"), [("transit_model", "fit_transit"), ("transit_mask", "Set transitmask")])
def test_the_originals_attributes_are_refused_and_a_programs_own_are_kept(fitted, name, remedy):
    star = copy.deepcopy(fitted)
    with pytest.raises(AttributeError, match=remedy):
        setattr(star, name, np.arange(5))
    star.my_label = "mine"
    assert copy.deepcopy(star).my_label == "mine"


def test_a_fit_that_displaces_one_at_another_period_says_so(fitted):
    star = copy.deepcopy(fitted)
    t0, period, duration = PLANET
    star.fit_transit(*PLANET)
    with pytest.warns(everest.EverestWarning, match=f"period {2 * period:g} days replaces that with {period:g}"):
        star.fit_transit(t0, 2 * period, duration)
    assert [transit.planet.period for transit in star.transits] == [2 * period]
    with pytest.raises(everest.InputError, match="no unmasked cadence"):
        star.fit_transit(t0 + 50 * period, 100 * period, duration)
    assert len(star.transits) == 1


def test_a_refined_ephemeris_replaces_the_earlier_fit(fitted):
    star, fresh = copy.deepcopy(fitted), copy.deepcopy(fitted)
    refined = (PLANET[0] + 0.001, PLANET[1], 0.13)
    star.fit_transit(*PLANET)
    assert star.fit_transit(*refined).depth_err == pytest.approx(fresh.fit_transit(*refined).depth_err, rel=0.01)
    star.fit_transit(PLANET[0] + PLANET[1] / 2, *PLANET[1:])  # a secondary eclipse
    star.fit_transit(PLANET[0], 2.1, 0.1)  # another planet, which shares one transit
    assert len(star.transits) == 3


def test_a_period_may_be_a_time_delta(fitted):
    star = copy.deepcopy(fitted)
    star.mask_planet(PLANET[0], TimeDelta(PLANET[1] * 86400, format="sec"), PLANET[2])
    assert star.planets[0] == pytest.approx(PLANET)


def test_new_breakpoints_need_their_rows_of_lam(fitted):
    star = copy.deepcopy(fitted)
    star.breakpoints = [300]
    with pytest.raises(everest.InputError, match="make 2 segments and there are 3 orders, but lambda has 3 values"):
        star.compute()
    star.lam = np.repeat(star.lam, 2, axis=0)
    star.compute()
    assert star.cdpp == pytest.approx(fitted.cdpp, rel=0.2)


def test_results_and_errors_pickle(fitted):
    star = pickle.loads(pickle.dumps(fitted))
    star.compute()
    np.testing.assert_array_equal(star.flux, fitted.flux)
    error = pickle.loads(pickle.dumps(everest.InputError("why")))
    assert isinstance(error, ValueError)
    assert str(error) == "why"


def test_concurrent_calls_give_the_results_of_single_ones(field_files):
    def run(path):
        star = everest.detrend(path, neighbors=2, threads=2)
        star.mask_planet(*PLANET)
        star.compute()
        return star.flux

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, 2 * field_files))
    np.testing.assert_array_equal(together, 2 * [run(path) for path in field_files])


def test_arrays_give_the_same_fit_as_the_file(small_field, field_files):
    star = everest.detrend(field_files[0], model="rPLD", breakpoints=[299])
    sim = simulate(small_field, Star(201000001, 12.5))
    cube, errors = sim.flux[:, star.aperture], sim.flux_err[:, star.aperture]
    same = everest.detrend_arrays(sim.time, cube, errors, quality=sim.quality, cadn=sim.cadence, breakpoints=[299])
    np.testing.assert_array_equal(same.flux, star.flux)
    np.testing.assert_array_equal(same.quality, star.quality)
