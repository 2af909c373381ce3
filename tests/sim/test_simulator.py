"""The simulator: its physics, its likeness to real K2 stars, and its files."""

import pickle
from dataclasses import replace

import lightkurve
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy.signal import savgol_filter

from everest_native._sim import Companion, Field, Star, signals, simulate, write_field
from everest_native._sim.detector import bleed

SMALL = Field(cadences=300)
STAR = Star(201000001, 12.0)
DESATURATION, COSMIC_RAY, COLLATERAL, NO_DATA, THRUSTER = (1 << (bit - 1) for bit in (6, 8, 14, 17, 21))


@pytest.fixture(scope="module")
def campaign():
    return simulate(Field(), STAR)


def total(sim):
    return sim.flux.sum(axis=(1, 2), dtype=float)


def centroids(images):
    rows, columns = np.indices(images.shape[1:])
    moments = [(images * axis).sum(axis=(1, 2)) for axis in (columns, rows)]
    return np.column_stack(moments) / images.sum(axis=(1, 2))[:, None]


def test_draws_depend_on_the_seed_and_the_id_alone():
    before = pickle.dumps(np.random.get_bit_generator().state)
    first = simulate(SMALL, STAR)
    np.testing.assert_array_equal(first.flux, simulate(SMALL, STAR).flux)
    assert first.flux[0, 0, 0] != simulate(replace(SMALL, seed=1), STAR).flux[0, 0, 0]
    assert first.flux[0, 0, 0] != simulate(SMALL, replace(STAR, id=7)).flux[0, 0, 0]
    assert pickle.dumps(np.random.get_bit_generator().state) == before


def test_stars_share_the_spacecraft():
    near, far = simulate(SMALL, STAR), simulate(SMALL, Star(2, 12.0, module=4))
    np.testing.assert_array_equal(near.cadence, far.cadence)
    assert not ((near.quality ^ far.quality) & ~(COSMIC_RAY | COLLATERAL)).any()
    assert 0 < np.nanmax(np.abs(near.time - far.time)) < 0.002
    good = near.quality == 0
    # Modules 22 and 4 face each other across the boresight, so they move in opposite directions.
    assert np.corrcoef(centroids(near.flux[good])[:, 0], centroids(far.flux[good])[:, 0])[0, 1] < -0.99
    assert (far.place.module, far.place.channel) == (4, 10)


def test_campaign_5_clock_and_flags(campaign):
    assert campaign.time[0] == pytest.approx(2306.61, abs=0.005)
    assert campaign.cadence[0] == 107552
    empty = np.isnan(total(campaign))
    np.testing.assert_array_equal(empty, (campaign.quality & (DESATURATION | NO_DATA)) > 0)
    np.testing.assert_array_equal(np.isnan(campaign.time), (campaign.quality & NO_DATA) > 0)
    assert 35 < empty.sum() < 50
    assert 150 < np.count_nonzero(campaign.quality & THRUSTER) < 280
    assert 20 < np.count_nonzero(campaign.quality & COSMIC_RAY) < 100


def test_motion_is_like_campaign_5(campaign):
    good = (campaign.quality & ~THRUSTER) == 0
    track = centroids(campaign.flux[good])
    track -= track.mean(axis=0)
    along, across = np.linalg.svd(track, full_matrices=False)[2] @ track.T
    assert 0.3 < along.std() < 0.55
    assert 0.02 < across.std() < 0.06
    speed = np.abs(np.diff(along))
    assert np.median(speed[1650:1800]) < 0.5 * np.median(speed[:500])
    fired = (campaign.quality[good] & THRUSTER) > 0
    steady = ~fired[1:] & ~fired[:-1] & (np.diff(campaign.cadence[good]) == 1)
    assert speed[steady].max() < 0.15
    assert speed[~steady].max() > 0.4


def test_photometry_is_like_campaign_5():
    """Five real stars of Kp 11.5 to 13.4 set the ranges, in apertures of about 40 pixels."""
    measured = []
    for number in range(5):
        sim = simulate(Field(cadences=1200), Star(number, 12.0))
        images = sim.flux[sim.quality == 0].reshape(-1, sim.flux[0].size).astype(float)
        flux = images[:, np.argsort(images.mean(axis=0))[-40:]].sum(axis=1)
        windows = np.lib.stride_tricks.sliding_window_view(flux - savgol_filter(flux, 49, 2), 13)
        cdpp = 1e6 * np.median(windows.std(axis=1)) / 13**0.5 / flux.mean()
        measured.append([flux.mean(), np.median(images.max(axis=1) / flux), cdpp])
    flux, peak, cdpp = np.median(measured, axis=0)
    assert 2.0e5 < flux < 2.5e5
    assert 0.26 < peak < 0.38
    assert 150 < cdpp < 450


@pytest.mark.parametrize("short_cadence", [False, True])
def test_errors_describe_the_noise(short_cadence):
    sim = simulate(Field(cadences=600, roll=0.0, short_cadence=short_cadence), STAR)
    good = sim.quality == 0
    steps = np.diff(sim.flux[good], axis=0) / sim.flux_err[good][1:] / 2**0.5
    np.testing.assert_allclose(1.4826 * np.median(np.abs(steps), axis=0), 1, atol=0.25)
    assert 1.4826 * np.median(np.abs(steps)) == pytest.approx(1, abs=0.02)


def test_image_is_linear_in_the_signal():
    quiet = simulate(SMALL, STAR)
    varied = simulate(SMALL, replace(STAR, signal=signals.contact_binary(0.4, 0.3)))
    good = quiet.quality == 0
    assert np.ptp(varied.truth) > 0.25
    # Both runs make the same draws, so only a part of the noise is left in the difference.
    residual = (varied.flux - quiet.flux * varied.truth[:, None, None]) / quiet.flux_err
    assert np.percentile(np.abs(residual[good]), 99.9) < 1.5


def test_truth_is_averaged_over_the_exposure():
    sim = simulate(SMALL, replace(STAR, signal=lambda time: 1 + 0.1 * np.sin(2 * np.pi * time / 0.05)))
    expected = 1 + 0.1 * np.sinc(SMALL.step / 0.05) * np.sin(2 * np.pi * sim.time / 0.05)
    assert np.nanmax(np.abs(sim.truth - expected)) < 2e-4


def test_bleeding_is_symmetric_and_loses_only_what_leaves():
    images = np.zeros((2, 5, 2), np.float32)
    images[0, 2, 0], images[1, 0, 1] = 40, 40
    bleed(images, 10.0)
    np.testing.assert_array_equal(images[0].T, [[5, 10, 10, 10, 5], [0] * 5])
    np.testing.assert_array_equal(images[1].T, [[0] * 5, [10, 10, 5, 0, 0]])


@pytest.mark.parametrize("magnitude", [9.0, 7.5])
def test_a_saturated_star_keeps_its_charge_in_its_columns(magnitude):
    bright = simulate(SMALL, Star(1, magnitude))
    deep = simulate(replace(SMALL, well_depth=1e12), Star(1, magnitude, shape=bright.flux.shape[1:]))
    np.testing.assert_allclose(bright.flux.sum(axis=1), deep.flux.sum(axis=1), rtol=1e-5, atol=0.01)
    full = bright.flux[0] > 0.99 * SMALL.saturation
    assert np.nanmax(bright.flux) < 1.01 * SMALL.saturation
    assert full.any(axis=0).sum() >= 2
    assert full.sum(axis=0).max() >= 5
    assert bright.pipeline_aperture[full].mean() > 0.9


def test_companion_has_its_place_brightness_and_signal():
    field, star = replace(SMALL, roll=0.0), replace(STAR, shape=(13, 15))
    alone = simulate(field, star)
    pair = simulate(field, replace(star, companions=(Companion(3.0, -2.0, 2.5, lambda time: 2.0),)))
    extra = (pair.flux - alone.flux)[:1]
    assert extra.sum() / total(alone)[0] == pytest.approx(0.2, rel=0.03)
    np.testing.assert_allclose(centroids(extra) - centroids(alone.flux[:1]), [[3, -2]], atol=0.08)
    assert (pair.truth == 1).all()


def test_sky_trend_and_gaps():
    plain = simulate(SMALL, STAR)
    with_sky = simulate(replace(SMALL, subtract_sky=False), STAR)
    assert np.nanmedian(with_sky.flux - plain.flux) == pytest.approx(300, rel=0.01)
    assert with_sky.to_hdulist()[1].header["BACKAPP"] is False

    trending = simulate(replace(SMALL, trend=0.02), STAR)
    assert 0.01 <= np.abs(trending.trend - 1).max() <= 0.03
    assert np.nanmax(np.abs(total(trending) / total(plain) - trending.trend)) < 2e-4

    broken = simulate(replace(SMALL, gaps=((100, 119),)), STAR)
    assert np.isnan(broken.flux[100:120]).all()
    assert np.isnan(broken.time[100:120]).all()
    np.testing.assert_array_equal(broken.flux[120:], plain.flux[120:])


@pytest.mark.parametrize(
    ("mission", "short_cadence", "name", "minutes", "year"),
    [
        ("K2", False, "ktwo201000001-c05_lpd-targ.fits", 29.42, 2015),
        ("K2", True, "ktwo201000001-c05_spd-targ.fits", 0.981, 2015),
        ("Kepler", False, "kplr201000001-2010*_lpd-targ.fits", 29.42, 2010),
        ("TESS", False, "*-s0005_*_tp.fits", 30, 2018),
        ("TESS", True, "tess2018*-s0005-0000000201000001-*_tp.fits", 2, 2018),
    ],
)
def test_lightkurve_reads_the_files(tmp_path, mission, short_cadence, name, minutes, year):
    field = Field(cadences=120, mission=mission, short_cadence=short_cadence)
    sim = simulate(field, replace(STAR, shape=(7, 9)))
    path = sim.write(tmp_path)
    assert path.match(name)
    tpf = lightkurve.read(path, quality_bitmask="none")
    with tpf.hdu:
        tpf.hdu.verify("exception")
        assert (tpf.mission, tpf.targetid) == (mission, STAR.id)
        assert tpf.time[0].datetime.year == year
        assert np.median(np.diff(tpf.time.value)) * 1440 == pytest.approx(minutes, rel=1e-3)
        np.testing.assert_array_equal(tpf.flux.value, sim.flux)
        np.testing.assert_array_equal(tpf.pipeline_mask, sim.pipeline_aperture)
        assert (tpf.column, tpf.row) == sim.place.corner
        np.testing.assert_allclose(tpf.wcs.world_to_pixel_values(tpf.ra, tpf.dec), sim.place.center)


def test_wcs_and_pos_corr_locate_the_star():
    sim = simulate(SMALL, replace(STAR, shape=(11, 14)))
    hdus = sim.to_hdulist()
    assert [hdu.name for hdu in hdus] == ["PRIMARY", "TARGETTABLES", "APERTURE", "TRUTH"]
    assert hdus[0].header["SIMDATA"] is True
    rest = WCS(hdus[2].header).world_to_pixel_values(hdus[0].header["RA_OBJ"], hdus[0].header["DEC_OBJ"])
    table = hdus[1].data[sim.quality == 0]
    expected = np.column_stack([table["POS_CORR1"], table["POS_CORR2"]]) + rest
    np.testing.assert_allclose(centroids(table["FLUX"]), expected, atol=0.05)


def test_write_field_compresses_and_keeps_the_truth(tmp_path):
    stars = [replace(STAR, signal=signals.spots(2.0, 0.01)), Star(201000002, 15.0)]
    paths = write_field(tmp_path / "new", SMALL, stars, compress=True)
    assert [path.name for path in paths] == [f"ktwo20100000{n}-c05_lpd-targ.fits.gz" for n in (1, 2)]
    np.testing.assert_array_equal(fits.getdata(paths[0], "TRUTH")["TRUTH"], simulate(SMALL, stars[0]).truth)


@pytest.mark.parametrize("mission", ["K2", "TESS"])
def test_one_cadence_of_one_pixel(mission):
    sim = simulate(Field(cadences=1, mission=mission), Star(1, 12.0, shape=(1, 1)))
    assert sim.to_hdulist()[1].data["FLUX"].ravel()[0] == sim.flux[0, 0, 0] > 0


@pytest.mark.parametrize(
    ("signal", "low", "high"),
    [
        (signals.transit(1.0, 3.0, 0.2, 0.01), 0.99, 1.0),
        (signals.eclipsing_binary(1.0, 3.0, 0.2, 0.3, secondary_depth=0.1), 0.7, 1.0),
        (signals.flares([2.0, 5.0], 0.5), 1.0, 1.5),
        (signals.contact_binary(0.4, 0.3), 0.7, 1.0),
        (signals.product(signals.transit(1.0, 3.0, 0.2, 0.01), signals.flares([2.0], 0.5)), 0.99, 1.5),
    ],
)
def test_signals_pickle_and_have_their_ranges(signal, low, high):
    flux = pickle.loads(pickle.dumps(signal))(np.linspace(0, 6, 6001))
    assert (flux.min(), flux.max()) == pytest.approx((low, high), abs=1e-6)


def test_spots_have_their_amplitude():
    signal = pickle.loads(pickle.dumps(signals.spots(2.0, 0.01, seed=3)))
    assert signal(np.linspace(0, 400, 8000)).std() == pytest.approx(0.01 / 2**0.5, rel=0.05)


def test_rr_lyrae_rises_fast_and_can_be_modulated():
    time = np.arange(0, 20, 0.001).reshape(40, 500)  # a cycle to a row

    def magnitudes(**options):
        return 2.5 * np.log10(pickle.loads(pickle.dumps(signals.rr_lyrae(0.5, 0.8, **options)))(time))

    steady = magnitudes()
    np.testing.assert_allclose(np.ptp(steady, axis=1), 0.8, rtol=1e-3)
    assert (np.diff(steady) > 0).mean() < 0.35
    modulated = magnitudes(blazhko=0.25, blazhko_period=20.0)
    heights = np.ptp(modulated, axis=1)
    assert (heights.min(), heights.max()) == pytest.approx((0.6, 1.0), abs=0.02)
    assert np.ptp(np.unwrap(modulated.argmax(axis=1), period=500)) > 20
    assert np.ptp(magnitudes(second_mode=0.2) - steady) == pytest.approx(0.16, rel=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Field(mission="CoRoT"),
        lambda: Field(cadences=0),
        lambda: Field(module=21),
        lambda: Field(cadences=10, gaps=((5, 10),)),
        lambda: Star(1, np.nan),
        lambda: Star(1, 12.0, shape=(0, 5)),
        lambda: simulate(SMALL, Star(1, 12.0, signal=lambda time: -time)),
    ],
)
def test_impossible_scenes_are_refused(make):
    with pytest.raises(ValueError, match="must|needs"):
        make()
