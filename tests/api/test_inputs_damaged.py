"""Damaged but usable data give a valid light curve: every row kept, the unusable ones flagged."""

# ruff: noqa: F401, F811 - the fixtures are imported, and then named as arguments

from dataclasses import replace

import numpy as np
import pytest

import everest_native as everest
from everest_native._model.loading import load
from everest_native._pixels.aperture import parse_aperture
from everest_native._sim import Field, Star, signals

from support.tpf_edits import FIELD, ROWS, Tpf, clean, depth_kept, original, run, said, scatter, tpf, usable


def assert_valid(star, clean, rows=slice(None), noise=1.0):
    """At the clean file's `rows`, the two light curves differ by less than the noise of one."""
    expected = clean.flux[rows] / np.nanmedian(clean.flux[rows])
    assert len(star.flux) == len(expected)
    assert np.all(np.diff(star.time) >= 0)
    np.testing.assert_array_equal(np.flatnonzero(~np.isfinite(star.flux)), star.nanmask)
    plain = usable(clean)
    plain[clean.outmask] = False  # cosmic rays
    both = usable(star) & plain[rows]
    difference = (star.flux / np.nanmedian(star.flux) - expected)[both]
    white = scatter(np.diff(expected[both]))
    assert scatter(np.diff(difference)) < noise * white
    assert np.mean(np.abs(np.diff(difference)) > 5 * white) < 0.01
    # Eight days cannot tell a slow drift of the pointing from one of the star, so that much is left open.
    assert scatter(difference) < 2e-3


@pytest.fixture
def fit(tpf, tmp_path):
    return lambda **options: run(tpf.write(tmp_path / "a.fits"), **options)


def test_nan_times(tpf, clean, fit):
    rows = np.r_[0, 1, 150:160, ROWS - 1]
    tpf["TIME"][rows] = np.nan
    tpf["CADENCENO"][150:160] = 0
    star = fit()
    assert_valid(star, clean)
    assert set(rows) <= set(star.nanmask)
    np.testing.assert_allclose(star.time, clean.time, rtol=0, atol=1e-5)


def test_nan_errors_beside_finite_flux(tpf, clean, fit):
    tpf["FLUX_ERR"][tpf.good[::7]] = np.nan
    tpf["FLUX_ERR"][:, tpf.peak[0], tpf.peak[1]][::2] = np.nan
    star = fit()
    assert_valid(star, clean, noise=0.5)
    np.testing.assert_allclose(star.fraw_err, clean.fraw_err, rtol=0.1)
    assert said(star.warnings, "NaN or zero errors")


@pytest.mark.parametrize("errors", [0.0, None])
def test_no_errors_at_all(tpf, clean, fit, errors):
    tpf.drop("FLUX_ERR") if errors is None else tpf["FLUX_ERR"].fill(errors)
    star = fit()
    assert_valid(star, clean)
    assert 0.7 < np.nanmedian(star.fraw_err / clean.fraw_err) < 2
    assert said(star.warnings, "estimated from the scatter")


def test_empty_frames_without_a_flag(tpf, clean, fit):
    rows = tpf.good[40:200:16]
    tpf["FLUX"][rows] = np.resize([0, 0, np.nan, np.inf], 10)[:, None, None]
    star = fit()
    assert_valid(star, clean)
    assert set(rows) <= set(star.nanmask)
    assert said(star.warnings, "10 frames are all zero or NaN")


def test_repeated_timestamps(tpf, clean, fit):
    rows = np.sort(np.r_[:ROWS, tpf.good[100:105]])
    tpf.keep_rows(rows)
    star = fit()
    assert_valid(star, clean, rows, noise=0.5)
    assert usable(star).sum() == usable(clean).sum()
    assert said(star.warnings, "5 rows repeat")


def test_no_quality_column(tpf, clean, fit):
    tpf.drop("QUALITY")
    star = fit()
    assert_valid(star, clean)
    assert said(star.warnings, "no QUALITY column")


@pytest.mark.parametrize("rows", [slice(None), slice(200, None)], ids=["always", "half"])
def test_a_faint_pixel_that_is_nan_is_left_out(tpf, clean, fit, rows):
    row, column = np.argwhere(clean.aperture)[np.argmin(tpf.image[clean.aperture])]
    tpf["FLUX"][rows, row, column] = np.nan
    star = fit()
    assert_valid(star, clean)
    assert not star.aperture[row, column]
    np.testing.assert_array_equal(star.nanmask, clean.nanmask)


@pytest.mark.parametrize("dead", ["pixel", "column"])
def test_nan_through_the_middle_does_not_halve_the_star(tpf, clean, tmp_path, dead):
    hole = np.zeros_like(clean.aperture)
    hole[tpf.peak[0] if dead == "pixel" else slice(None), tpf.peak[1]] = True
    tpf["FLUX"][:, hole] = np.nan
    star = load(tpf.write(tmp_path / "a.fits"))[0]
    np.testing.assert_array_equal(star.stamp.aperture & clean.aperture, clean.aperture & ~hole)
    assert said(star.warnings, "always NaN")


def test_the_brightest_pixel_nan_for_a_while_costs_those_cadences(tpf, clean, fit):
    tpf["FLUX"][100:130, tpf.peak[0], tpf.peak[1]] = np.nan
    star = fit()
    assert_valid(star, clean)
    assert set(range(100, 130)) <= set(star.nanmask)
    assert star.aperture[tpf.peak]
    assert said(star.warnings, "flagged as missing")


def test_negative_pixels_are_summed_as_they_are(tpf, clean, fit, tmp_path):
    tpf["FLUX"][:, -1, 0] -= 400
    assert np.array_equal(load(tpf.write(tmp_path / "a.fits"))[0].stamp.aperture, clean.aperture)
    aperture = clean.aperture.copy()
    aperture[-1, 0] = True
    star = fit(aperture=aperture)
    np.testing.assert_allclose(star.fraw, tpf["FLUX"][:, aperture].sum(axis=1, dtype=float))
    assert star.cdpp * np.nanmedian(star.flux) < 1.3 * clean.cdpp * np.nanmedian(clean.flux)


@pytest.mark.parametrize(("magnitude", "words"), [(21.3, "times its noise"), (19.7, "near or below zero")])
def test_flux_that_touches_zero(tmp_path, magnitude, words):
    signal = signals.contact_binary(3.0, 0.97)
    tpf = Tpf.simulated(Star(201000012, magnitude, signal))
    tpf["FLUX"] += np.random.default_rng(0).normal(0, 2, tpf["FLUX"].shape)
    tpf["FLUX_ERR"] = np.hypot(tpf["FLUX_ERR"], 2)
    star = run(tpf.write(tmp_path / "a.fits"), aperture="all")
    keep = usable(star)
    assert star.fraw[keep].min() < 0
    assert np.isfinite(star.flux[keep]).all()
    assert keep.mean() > 0.95
    assert depth_kept(star, tpf.sim.truth) == pytest.approx(1, abs=0.2)
    assert said(star.warnings, words)


def test_deep_eclipse_of_a_faint_star_is_no_worse_than_raw(tmp_path):
    signal = signals.eclipsing_binary(2308.0, 2.5, 0.3, 0.97, 0.0)
    tpf = Tpf.simulated(Star(201000012, 18.0, signal), replace(FIELD, sky=1500.0))
    star = run(tpf.write(tmp_path / "a.fits"))
    error = (star.flux - np.nanmedian(star.flux) * tpf.sim.truth) / star.fraw_err
    assert np.abs(error[usable(star) & (tpf.sim.truth < 0.4)]).max() < 5


@pytest.mark.parametrize("how", ["rows removed", "rows blank"])
def test_gap_of_many_days(tmp_path, how):
    field = Field(seed=3, cadences=1200, gaps=[(250, 949)])
    tpf = Tpf.simulated(Star(201000013, 12.5, signals.spots(6.0, 0.01)), field)
    rows = np.r_[:250, 950:1200] if how == "rows removed" else np.arange(1200)
    path, truth = tpf.keep_rows(rows).write(tmp_path / "a.fits"), tpf.sim.truth[rows]
    star, plain = run(path), run(path, safeguards=False)
    assert len(star.flux) == len(rows)
    assert depth_kept(plain, truth) == pytest.approx(1, abs=0.03)
    # Anchoring trades a step across the gap for a smaller slope, which `depth_kept` would take for the spots.
    assert np.std((star.flux / truth)[usable(star)]) < 0.5 * np.std((plain.flux / truth)[usable(star)])
    assert star.cdpp < 0.5 * star.cdppr


def test_segment_with_almost_no_good_data(tpf, clean, fit):
    tpf["QUALITY"][303:] |= 4
    star = fit(breakpoints=[299])
    assert_valid(star, clean)
    assert list(star.breakpoints) == [ROWS - 1]
    assert said(star.warnings, "almost no usable cadences")


@pytest.mark.parametrize("campaign", [102, 57, None])
def test_split_and_unknown_campaigns(tpf, clean, fit, campaign):
    tpf.primary["CAMPAIGN"] = campaign
    np.testing.assert_array_equal(fit().flux, clean.flux)


def test_campaign_2_starts_unsettled(tpf, tmp_path):
    tpf.primary["CAMPAIGN"] = 2
    tpf["TIME"] += 2060.3 - tpf["TIME"][0]
    star = load(tpf.write(tmp_path / "a.fits"))[0]
    assert not star.usable[star.time < 2061.5].any()
    assert star.usable[star.time > 2061.5].mean() > 0.9


@pytest.mark.parametrize("rows", [slice(None), slice(300, None), slice(1780)], ids=["whole", "late", "early"])
def test_tabulated_breakpoints_only_where_they_fit(real, tmp_path, rows):
    tpf = Tpf.read(real("211956421")).keep_rows(rows)
    star = run(tpf.write(tmp_path / "a.fits"), pld_order=1)
    assert (1774 in star.breakpoints) == (rows == slice(None))
    assert np.diff([-1, *star.breakpoints]).min() > 500
    assert star.cdpp < 0.75 * star.cdppr


@pytest.mark.parametrize("what", ["aperture", "stamp"])
def test_one_pixel(tpf, clean, fit, what):
    row, column = tpf.peak
    expected = tpf["FLUX"][:, row, column]
    if what == "stamp":
        tpf.crop(slice(row, row + 1), slice(column, column + 1))
    star = fit(aperture=tpf.image == tpf.image.max() if what == "aperture" else "auto")
    np.testing.assert_array_equal(star.fraw, expected)
    # One pixel's share of the flux is constant, so without neighbours there is nothing to remove.
    np.testing.assert_allclose(star.flux[usable(star)], expected[usable(star)], rtol=1e-4)


def test_50_by_50_stamp_with_a_cosmic_ray_flag_on_nearly_every_cadence(tmp_path):
    tpf = Tpf.simulated(Star(201000014, 12.5, shape=(50, 50))).drop("RAW_CNTS", "COSMIC_RAYS", "FLUX_BKG_ERR")
    tpf["QUALITY"][np.arange(ROWS) % 20 > 0] |= 128
    path = tpf.write(tmp_path / "a.fits")
    star = run(path)
    assert usable(star).mean() > 0.9
    assert star.aperture.sum() < 60
    assert star.cdpp < 0.3 * star.cdppr
    assert said(star.warnings, "cosmic ray flag, QUALITY bit 8")
    assert load(path, parse_aperture("all"))[0].stamp.aperture.sum() == 2500
    with pytest.raises(everest.InputError, match="too few cadences are usable.*quality_bitmask"):
        run(path, quality_bitmask=128)


ECLIPSE = signals.eclipsing_binary(2307.4, 1.9, 0.25, 0.85, 0.2)
FLARES = signals.flares([2308.0, 2310.5, 2313.1], [10.0, 2.0, 0.5], decay=0.05)


@pytest.mark.parametrize("signal", [ECLIPSE, FLARES], ids=["eclipse", "flares"])
def test_large_signals_keep_their_size_and_are_not_bad_data(tpf, clean, fit, signal):
    truth = signal(clean.time)
    tpf.multiply(truth)
    star = fit()
    np.testing.assert_array_equal(usable(star), usable(clean))
    assert depth_kept(star, truth) == pytest.approx(1, abs=0.01)
    extreme = usable(star) & (np.abs(truth - 1) > 0.5)
    np.testing.assert_allclose((star.flux / clean.flux)[extreme] - 1, truth[extreme] - 1, rtol=0.02)


def test_eclipses_that_the_mission_flagged(tpf, clean, fit):
    truth = signals.eclipsing_binary(2307.4, 1.9, 0.25, 0.2, 0.0)(clean.time)
    flagged = np.intersect1d(np.flatnonzero(truth < 0.98), tpf.good)
    flagged = flagged[np.arange(len(flagged)) % 8 > 0]  # 88 %
    tpf.multiply(truth)["QUALITY"][flagged] |= 2048
    star = fit()
    assert set(flagged) <= set(star.badmask)
    np.testing.assert_allclose((star.flux / clean.flux)[flagged], truth[flagged], atol=0.01)
    assert said(star.warnings, "astrophysical")
    chosen = fit(quality_bitmask=0x1B5FF & ~2048)
    assert not set(flagged) & set(chosen.badmask)
    assert not said(chosen.warnings, "astrophysical")
    assert depth_kept(chosen, truth) == pytest.approx(1, abs=0.02)


def test_times_in_an_unknown_system(tpf, clean):
    star = run(tpf["TIME"] + 54832.5, tpf["FLUX"], tpf["FLUX_ERR"], call=everest.detrend_arrays)
    assert said(star.warnings, "absolute dates are wrong")
