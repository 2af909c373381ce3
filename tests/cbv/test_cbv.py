"""SysRem against planted trends, and `fcor` of whole stars."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import everest_native as everest
from everest_native._cbv.members import assemble
from everest_native._cbv.sysrem import Curve, Ensemble
from everest_native._model.loading import load, open_record
from everest_native._result.fcor import corrected_flux, fitted_rows
from everest_native._sim import Field, Star, signals, simulate

CADN = 100_000 + np.arange(3700)
X = np.linspace(0, 1, len(CADN))
SEGMENTS = (slice(0, 1800), slice(1800, None))
TRENDS = np.array([2 * X + np.exp(-6 * X), 0.15 * np.sin(11 * X)])


def curves(count, trends=TRENDS, seed=0):
    """Stars with 30 to 1,000 ppm of noise, a shared gap and masks of their own."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        noise, level = 10 ** rng.uniform(-4.5, -3), 10 ** rng.uniform(3, 6)
        shared = 2e-3 * rng.normal([1, 0][: len(trends)], [0.4, 1][: len(trends)]) @ trends
        good = rng.random(len(CADN)) > 0.05
        good[900:980] = False
        flux = level * (1 + shared + noise * rng.standard_normal(len(CADN)))
        yield Curve(CADN, np.where(good, flux, 0), np.full(len(CADN), noise * level), good)


def solve(stars, cadn=CADN, breakpoints=CADN[[1799, -1]]):
    stars = list(stars)
    ensemble = Ensemble(cadn, breakpoints, len(stars))
    for curve in stars:
        ensemble.add(curve)
    return ensemble.solve(), ensemble.warnings


def correlation(vectors, signal):
    """Between the signal and its best fit by the vectors (n, k)."""
    design = np.column_stack([np.ones(len(signal)), vectors])
    return np.corrcoef(design @ np.linalg.lstsq(design, signal, rcond=None)[0], signal)[0, 1]


def test_planted_trends_are_recovered():
    basis, notes = solve(curves(60))
    assert notes == []
    for rows in SEGMENTS:
        for trend in TRENDS:
            assert correlation(basis.vectors[rows, :2], trend[rows]) > 0.99
        vectors = basis.vectors[rows]
        np.testing.assert_allclose(vectors.T @ vectors / len(vectors), np.eye(5), atol=1e-9)


@pytest.mark.parametrize("amplitude", [0.2, 2e-3])
@pytest.mark.parametrize("count", [9, 40])
def test_bright_variables_take_over_no_vector(count, amplitude):
    """Three alike, each with more weight than all other stars together."""
    wave = np.sin(17 * X)
    variable = Curve(CADN, 1e7 * (1 + amplitude * wave), np.full(len(CADN), 30.0), np.ones(len(CADN), bool))
    alone, _ = solve(curves(count + 1, TRENDS[:1]))
    basis, _ = solve([*curves(count + 1, TRENDS[:1]), *[variable] * 3])
    for rows in SEGMENTS:
        assert np.corrcoef(basis.vectors[rows, 0], TRENDS[0, rows])[0, 1] > 0.99
        # The later vectors hold only noise here, which the variables would be the first to displace.
        chance = correlation(alone.vectors[rows, :2], wave[rows])
        assert correlation(basis.vectors[rows, :2], wave[rows]) < chance + 0.2


def test_noisy_cadences_count_by_their_errors():
    rng = np.random.default_rng(1)
    stars = list(curves(20, TRENDS[:1]))
    for curve in stars:
        rows = slice(start := rng.integers(3300), start + 400)
        curve.errors[rows] *= 1e4
        curve.flux[rows] *= 1.02
    basis, _ = solve(stars)
    for rows in SEGMENTS:
        assert np.corrcoef(basis.vectors[rows, 0], TRENDS[0, rows])[0, 1] > 0.99


def test_fast_common_signals_stay_out_of_the_vectors():
    fast = 0.2 * np.sin(2 * np.pi * CADN / 49)
    basis, _ = solve(curves(20, (TRENDS[0] + fast)[None]))
    assert correlation(basis.vectors[:1800], fast[:1800]) < 0.15


def test_vectors_repeat_to_the_bit_and_survive_pickling():
    first, _ = solve(curves(12))
    second, _ = solve(pickle.loads(pickle.dumps(list(curves(12)))))
    assert pickle.loads(pickle.dumps(first)).vectors.tobytes() == second.vectors.tobytes()


def test_trimmed_curves_are_matched_by_cadence_number():
    trimmed = [
        Curve(*(array[13 * i :] for array in (curve.cadn, curve.flux, curve.errors, curve.good)))
        for i, curve in enumerate(curves(30, TRENDS[:1]))
    ]
    basis, _ = solve(trimmed)
    assert np.corrcoef(basis.vectors[100:1800, 0], TRENDS[0, 100:1800])[0, 1] > 0.99


def test_too_few_stars_or_an_empty_segment_are_explained():
    basis, notes = solve(curves(9))
    assert basis is None
    assert "too few stars" in notes[0]
    basis, notes = solve(replace(curve, good=curve.good & (X < 0.48)) for curve in curves(12))
    assert basis.vectors[:1800].any()
    assert not basis.vectors[1800:].any()
    assert "101800 to 103699" in notes[0]


def test_no_real_star_decides_the_first_vector(data):
    with np.load(data / "c13_channel50_sap.npz") as file:
        cadn, flux, errors, quality = (file[name] for name in ("cadence", "flux", "flux_err", "quality"))
    quality = np.broadcast_to(quality, flux.shape)
    stars = [Curve(cadn, *arrays) for arrays in zip(flux, errors, quality == 0, strict=True)]
    halves = [solve(stars[i::2], cadn, cadn[[2157, -1]])[0].vectors for i in (0, 1)]
    for rows in (slice(0, 2158), slice(2158, None)):
        assert correlation(halves[0][rows, :2], halves[1][rows, 0]) > 0.9


TIME = 2300 + 0.0204335 * np.arange(len(CADN))
ODD = {
    "blank rows": {"cadn": np.where(X < 0.01, 0, CADN), "good": X >= 0.01},
    "stuck counter": {"cadn": np.where(X < 0.01, 5, CADN)},
    "first time": {"time": np.r_[1, TIME[1:]]},
    "late": {"time": TIME + 3},
    "rounded": {"time": TIME.round(3)},
    "other epoch": {"time": TIME + 54832.5},
}


@pytest.mark.parametrize("fault", ODD)
@pytest.mark.parametrize("unnumbered", [0, 1, 15])
def test_the_first_curve_does_not_set_the_grid(fault, unnumbered):
    stars = [replace(curve, time=TIME) for curve in curves(15, TRENDS[:1])]
    stars[0] = replace(stars[0], **ODD[fault])
    basis = assemble(stars.__getitem__, [[1799]] * 15, np.arange(15) >= unnumbered).ensemble.solve()
    np.testing.assert_allclose(basis.time, TIME, atol=0.003, rtol=0)
    for rows in SEGMENTS:
        assert np.corrcoef(basis.vectors[rows, 0], TRENDS[0, rows])[0, 1] > 0.99
        assert basis.vectors[rows, -1].any()


def test_real_stars_of_several_modules_keep_one_clock(data):
    stars = [Curve.from_record(open_record(path)) for path in sorted(data.glob("everest/*.fits"))]
    faint = load(next(data.glob("k2/*211956421*")))[0]
    stars.append(Curve(faint.cadn, faint.pixels.sum(axis=1), faint.flux_err, faint.usable, faint.time))
    stars[0] = stars[0].select(np.arange(3000, 3600))
    ensemble, out_of_step = assemble(stars.__getitem__, [[]] * len(stars), [True] * len(stars))
    assert out_of_step == []
    assert list(np.count_nonzero(ensemble._weight, axis=1)) == [star.good.sum() for star in stars]


def detrended(field, number, *own, **options):
    def trend(time):
        return 1 + (1 + number % 5 / 4) * 0.01 * np.exp((2306.6 - time) / 6)

    simulation = simulate(field, Star(number, 12.5, signals.product(trend, *own)))
    pixels, errors = (cube[:, simulation.pipeline_aperture] for cube in (simulation.flux, simulation.flux_err))
    options = {"cadn": simulation.cadence, "quality": simulation.quality, "pld_order": 1, "threads": 1} | options
    return everest.detrend_arrays(simulation.time, pixels, errors, model="rPLD", **options)


FIELD = Field(seed=2, cadences=600, roll=0.1)
PLANET = (2308.0, 3.0, 0.15)


@pytest.fixture(scope="module")
def campaign():
    """Eleven quiet stars, a planet's host, and a short cadence star, co-trended."""
    stars = [detrended(FIELD, 201000001 + i, breakpoints=[299]) for i in range(11)]
    stars.append(detrended(FIELD, 201000020, signals.transit(*PLANET, 0.01), planets=[PLANET], breakpoints=[299]))
    short = replace(FIELD, cadences=18_000, short_cadence=True)
    stars.append(detrended(short, 201000021, breakpoints=range(999, 17_000, 1000)))
    everest.cotrend(stars)
    return stars


def slow_scatter(star, flux):
    """The rms of daily medians."""
    days = np.array_split(np.delete(flux, np.r_[star.badmask, star.nanmask, star.transitmask]), 12)
    return np.std([np.median(day) for day in days])


def test_cotrend_removes_the_trend_at_both_cadences(campaign):
    for star in campaign:
        assert star.cbv.shape == (len(star.time), 5)
        assert slow_scatter(star, star.fcor) < 0.1 * slow_scatter(star, star.flux)
        np.testing.assert_array_equal(np.isnan(star.fcor), np.isnan(star.flux))
    assert list(campaign[0]._record.cbv_breakpoints) == [299, 599]
    assert abs(campaign[-1]._record.cbv_breakpoints[0] - 8999) <= 3  # barycentric times differ by a minute or so


def test_correction_has_no_jump_and_keeps_a_transit(campaign):
    for star in campaign[-2:]:
        steps = np.abs(np.diff(star.flux - star.fcor))
        assert np.nanmax(steps) < 5 * np.nanmedian(steps)
    host = campaign[-2]
    assert 1 - host.fcor[host.transitmask].min() / np.nanmedian(host.fcor) == pytest.approx(0.01, rel=0.06)


def test_vectors_and_their_segments_survive_a_file(campaign, tmp_path):
    star = copy.deepcopy(campaign[-1])
    again = everest.Everest(star.write(tmp_path / "star.fits"))
    np.testing.assert_array_equal(again._record.cbv_prior, star._record.cbv_prior)
    star.cbv_num = again.cbv_num = 2
    np.testing.assert_allclose(again.fcor, star.fcor, rtol=1e-9)
    again.cbv_num = 0
    np.testing.assert_array_equal(again.fcor, again.flux)


def test_a_file_with_half_a_prior_is_refused(campaign, tmp_path):
    path = campaign[0].write(tmp_path / "star.fits")
    fits.delval(path, "CBP07M", ext=1)
    with pytest.raises(everest.InputError, match="CBP keywords"):
        everest.Everest(path)


def test_a_pickle_from_before_the_prior_gets_least_squares(campaign):
    star = copy.deepcopy(campaign[0])
    del vars(star._record)["cbv_prior"]
    star = pickle.loads(pickle.dumps(star))
    star.cbv_num = 1
    rows = np.flatnonzero(fitted_rows(star._record)[:300])
    expected = np.polyfit(star.cbv[rows, 0], star.flux[rows], 1)[0] * star.cbv[rows, 0]
    assert np.ptp((star.flux - star.fcor)[rows] - expected) < 1e-6


def test_cotrend_spares_a_member_of_two_cycles(campaign):
    stars = copy.deepcopy(campaign[:12])
    record, rows = stars[3]._record, fitted_rows(stars[3]._record)
    wave = 0.02 * np.nanmedian(record.flux) * np.sin(2 * np.pi * np.arange(600) / 310)
    record.flux = record.flux + wave
    everest.cotrend(stars)
    assert np.polyfit(wave[rows], (record.fcor - campaign[3].fcor)[rows], 1)[0] == pytest.approx(1, abs=0.05)
    plain = corrected_flux(replace(record, cbv_prior=None))
    assert np.polyfit(wave[rows], (plain - campaign[3].fcor)[rows], 1)[0] < 0.8


def test_a_star_that_is_wholly_masked_keeps_its_flux(campaign):
    record = replace(campaign[0]._record, transitmask=np.arange(600))
    np.testing.assert_array_equal(corrected_flux(record), record.flux)


def test_stars_without_cadence_numbers_are_matched_by_time(campaign):
    stars = copy.deepcopy(campaign[:12])
    photometry = stars[0]._record.photometry
    photometry.cadn, photometry.numbered = np.arange(600), False
    everest.cotrend(stars)
    for star, numbered in zip(stars, campaign, strict=False):
        np.testing.assert_allclose(star.fcor, numbered.fcor, rtol=2e-5)


@pytest.mark.parametrize(
    ("column", "rows", "change", "named"),
    [("time", slice(None), 3, True), ("cadn", slice(None), 1000, True), ("time", -1, 1e7, False),
     ("cadn", -1, 2 * 10**9, False)],
)  # fmt: skip
def test_a_star_with_a_wrong_clock_spoils_no_other(campaign, recwarn, column, rows, change, named):
    odd, *others = stars = copy.deepcopy(campaign[:12])
    getattr(odd._record.photometry, column)[rows] += change
    expected = copy.deepcopy(others) if named else copy.deepcopy(campaign[:12])
    everest.cotrend(expected)
    everest.cotrend(stars)
    assert [str(each.message) for each in recwarn if "do not agree" not in str(each.message)] == []
    assert len(recwarn) == named
    for star, clean in zip(others, expected[-11:], strict=True):
        np.testing.assert_allclose(star.fcor, clean.fcor, rtol=0 if named else 2e-5)


@pytest.mark.filterwarnings("ignore:.*cadences are usable:everest_native.EverestWarning")
def test_one_star_of_a_slower_cadence_displaces_no_others(campaign):
    stars = copy.deepcopy(campaign[:12])
    first = stars[0]._record.photometry
    arrays = (first.time[::2], first.pixels[::2], first.flux_err[::2])
    options = {"cadn": first.cadn[::2], "quality": first.quality[::2], "model": "rPLD", "pld_order": 1}
    everest.cotrend([slow := everest.detrend_arrays(*arrays, **options), *stars])
    np.testing.assert_array_equal(stars[1].fcor, campaign[1].fcor)
    np.testing.assert_array_equal(slow.cbv, campaign[1].cbv[::2])


def test_without_a_prior_fcor_removes_exactly_what_the_vectors_span(campaign):
    record = copy.deepcopy(campaign[0]._record)
    record.cbv_num, record.cbv_prior = 5, None
    before, rows = corrected_flux(record), np.arange(600)
    record.flux = record.flux + 40 * record.cbv[:, 1] * (rows < 300) - 25 * record.cbv[:, 2] * (rows >= 300)
    record.flux[record.badmask] += 1e6  # masked rows must not pull the fit
    change = corrected_flux(record) - before
    change[record.badmask] = np.nan
    assert max(np.nanstd(change[:300]), np.nanstd(change[300:])) < 1e-6


def test_too_few_stars_leave_fcor_equal_to_flux(fitted):
    stars = [copy.deepcopy(fitted) for _ in range(12)]  # one star, however often it is given
    with pytest.warns(everest.EverestWarning, match="too few stars for CBVs: 1 "):
        everest.cotrend(stars)
    assert stars[0].cbv is None
    np.testing.assert_array_equal(stars[0].fcor, stars[0].flux)


def test_short_cadence_alone_is_too_few(campaign):
    with pytest.warns(everest.EverestWarning, match="too few stars for CBVs: 0 "):
        everest.cotrend(campaign[-1:])


def test_bad_lists_are_refused(fitted):
    other = copy.deepcopy(fitted)
    other._record.photometry.target = replace(other._record.photometry.target, season=6)
    cases = {"campaign 5 and K2 campaign 6": [fitted, other], "empty": [], "a.fits": ["a.fits"], "a list": fitted}
    for message, stars in cases.items():
        with pytest.raises(everest.InputError, match=message):
            everest.cotrend(stars)
