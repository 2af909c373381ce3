"""The rows to use, the flat light curve, and lightkurve's view of them."""

import copy

import lightkurve
import numpy as np
import pytest

import everest_native as everest
from everest_native._base.statistics import robust_scatter
from everest_native._sim import signals

from support import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*(deep transits|crowded)")

PLANET = (2301.3, 3.1, 0.14)
KEPLER_8 = (121.1182, 3.522498, 0.13)


def planted(signal, **options):
    time, pixels, error, neighbors = reference.toy(1200, noise=0)
    pixels = pixels * signal(time)[:, None] + np.random.default_rng(3).normal(size=pixels.shape) * 10 / np.sqrt(5)
    return everest.detrend_arrays(time, pixels, error + 10, neighbors=[neighbors], threads=1, **options)


@pytest.mark.parametrize(
    ("variable", "depth", "options"),
    [
        (signals.spots(9, 0.01), 0.01, {}),
        (signals.spots(9, 0.01), 1e-3, {}),
        (signals.spots(9, 0.01), 1e-3, {"planets": [PLANET]}),
        (signals.rr_lyrae(0.57, 0.5), 0.01, {"model": "jPLD", "planets": [(*PLANET[:2], 0.17)]}),
    ],
    ids=["clipped", "shallow", "masked", "pulsator"],
)
def test_flat_keeps_transits_and_flares_and_loses_the_star(variable, depth, options):
    transit, flare = signals.transit(*PLANET, depth), signals.flares(2312.0, 0.02)
    star = planted(signals.product(variable, transit, flare), **options)
    dip, rise, flat = 1 - transit(star.time), flare(star.time) - 1, star.flat
    assert star.good.all()
    assert len(star.outmask) > 2
    assert dip @ (1 - flat) / (dip @ dip) == pytest.approx(1, abs=0.1 if depth < 0.01 else 0.02)
    assert rise @ (flat - 1) / (rise @ rise) == pytest.approx(1, abs=0.02)
    assert np.std(flat + dip - rise) < 2e-4 < np.std(star.flux / np.median(star.flux)) / 20  # the noise is 1e-4


def worst_excursion(star, rows=True):
    """The largest mean of three cadences, over their robust scatter."""
    means = np.convolve(star.flat[star.good & rows] - 1, np.ones(3) / 3, "valid")
    return np.abs(means).max() / robust_scatter(means)


@pytest.mark.parametrize("model", ["nPLD", "rPLD", "pPLD", "jPLD"])
@pytest.mark.filterwarnings("ignore:.*varies by")
def test_flat_invents_nothing_on_a_fast_rotator_at_gaps_and_ends(model):
    time = reference.toy(1200)[0]
    gaps = (np.abs(time - time[400]) < 0.8) | (np.abs(time - time[900]) < 0.15)
    star = planted(signals.spots(0.45, 0.02), model=model, mask=gaps)
    assert not star.good[gaps].any()
    assert worst_excursion(star) < 6  # noise reaches about 3.5, and the rotation 300


@pytest.mark.parametrize(("model", "period"), [("nPLD", 0.57), ("jPLD", 0.47), ("jPLD", 3.9)])
@pytest.mark.filterwarnings("ignore:.*varies by")
def test_flat_takes_no_minimum_of_a_pulsator_for_an_eclipse(model, period):
    assert worst_excursion(planted(signals.rr_lyrae(period, 0.5), model=model)) < 6


@pytest.mark.parametrize(
    "dips",
    [signals.transit(2301.3, 0.19, 0.035, 0.01), signals.transit(2301.3, 2.9, 0.5, 0.15)],
    ids=["every five hours", "long and deep"],
)
def test_flat_keeps_eclipses_that_could_pass_for_the_star(dips):
    star = planted(signals.product(signals.spots(6, 0.01), dips))
    lost = 1 - dips(star.time)
    assert lost @ (1 - star.flat) / (lost @ lost) == pytest.approx(1, abs=0.02)


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_flat_has_no_transit_on_a_real_rotator(real):
    star = everest.detrend(real("144996772"), threads=1)
    assert worst_excursion(star, star.flat < 1.005) < 10  # without its flares


def test_good_is_all_but_the_flagged_and_the_missing_and_follows_the_masks(fitted):
    star = copy.deepcopy(fitted)
    np.testing.assert_array_equal(star.good, reference.valid_rows(star))
    assert 0 < star.good.sum() < len(star.time)
    before = star.flat
    star.badmask = np.r_[star.badmask, 100:140]
    assert not star.good[100:140].any()
    with pytest.warns(everest.EverestWarning, match="outdated"):
        assert not np.array_equal(star.flat, before, equal_nan=True)


def test_eclipses_that_the_original_called_bad_are_good(real):
    star = everest.Everest(real("211906824"))
    flagged = star.quality & 0b11011110111111111 > 0
    extreme = np.setdiff1d(star.badmask, np.r_[np.flatnonzero(flagged), star.nanmask])
    assert len(extreme) > 0
    assert star.good[extreme].all()
    assert not star.good[flagged].any()
    star.badmask = np.r_[star.badmask, 1000:1010]
    assert not star.good[1000:1010].any()


def test_kepler_8_keeps_its_transits_through_a_cut_on_quality(real):
    star = everest.detrend(real("006922244"), model="rPLD", threads=1)
    curve = star.to_lightkurve(good=True)
    curve = curve[curve.quality == 0]
    np.testing.assert_array_equal(curve.flux.value, star.flux[star.good])
    t0, period, duration = KEPLER_8
    middle = np.abs((star.time - t0 + period / 2) % period - period / 2) < duration / 6
    assert np.sum(middle & star.good) > 0.9 * np.sum(middle & np.isfinite(star.flux)) > 30
    assert 1 - np.median(star.flat[middle & star.good]) == pytest.approx(0.009, rel=0.1)
    np.testing.assert_array_equal(star.to_lightkurve().quality, star.quality)
    np.testing.assert_array_equal(curve["flags"], star.quality[star.good])


def test_the_curve_has_lightkurves_position_and_centroids(real, tmp_path):
    tpf = lightkurve.read(real("211956421"), quality_bitmask="none")
    star = everest.detrend(real("211956421"), model="rPLD", aperture="pipeline", pld_order=1, threads=1)
    theirs = tpf.estimate_centroids(star.aperture)
    for each in (star, everest.Everest(star.write(tmp_path / "star.fits"))):
        curve = each.to_lightkurve(good=True)
        assert (curve.ra, curve.dec) == (tpf.ra, tpf.dec)
        for ours, expected in zip((curve.centroid_col, curve.centroid_row), theirs, strict=True):
            np.testing.assert_allclose(ours.value, expected.value[np.isin(tpf.cadenceno, curve.cadenceno)], atol=0.02)


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_what_the_fit_leaves_of_the_furthest_roll_is_not_good(real):
    """This star loses up to 8 % to the roll. A fast wave and frequent transits make the fit clip those cadences."""
    stored = everest.Everest(real("211541097"))
    time, transit = stored.time, signals.transit(2306.764, 0.5242, 0.045, 0.014)
    pixels = stored._record.photometry.pixels * (transit(time) * (1 + 0.003 * np.sin(8 * time)))[:, None]
    star = everest.detrend_arrays(time, pixels, stored.fraw_err, quality=stored.quality & 2**22 - 1, model="rPLD")
    between = transit(time - 0.011) * transit(time + 0.011) == 1
    dropped = np.isin(np.arange(len(time)), star.outmask) & ~star.good & ~np.isin(np.arange(len(time)), star.badmask)
    assert star.flat[dropped & between].min() < 0.995
    assert np.convolve(star.flat[star.good & between], np.ones(3) / 3, "valid").min() > 0.998
    assert np.sum(dropped & ~between) < 0.1 * np.sum(star.good & ~between)
