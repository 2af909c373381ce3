"""A slow trend that is not shown to be the instrument's is never added, and Kepler's drift is removed."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.interpolate import make_lsq_spline

import everest_native as everest
from everest_native._sim import Field, Star

from support.tpf_edits import Tpf, run

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")


def slow(time, flux, days=12):
    knots = np.pad(np.linspace(time[0], time[-1], int(np.ceil(np.ptp(time) / days)) + 1), 3, "edge")
    return make_lsq_spline(time, flux / np.median(flux), knots)(time)


def slow_sizes(star, flux):
    """The rms of what is slower than 12 days, with its slope and without."""
    time = star.time[star.good]
    trend = slow(time, flux[star.good])
    return np.array([np.std(trend - np.polynomial.Polynomial.fit(time, trend, order)(time)) for order in (0, 1)])


def multiplied(path, factor, tmp_path, **options):
    tpf = Tpf.read(path)
    tpf["FLUX"] *= factor(np.nan_to_num(tpf["TIME"], nan=np.nanmedian(tpf["TIME"])))[:, None, None]
    return run(tpf.write(tmp_path / "changed.fits"), neighbors=0, **options)


@pytest.mark.parametrize(("kic", "aperture", "left"), [("6922244", "auto", 0.05), ("5562784", "pipeline", 0.1)])
def test_a_quarters_drift_is_removed_and_a_slow_sine_is_not(real, tmp_path, kic, aperture, left):
    star = run(real(kic), neighbors=0, aperture=aperture)
    raw, after = slow_sizes(star, star.fraw), slow_sizes(star, star.flux)
    assert after[0] < left * raw[0]
    assert after[1] < raw[1]
    twin = multiplied(real(kic), lambda time: 1 + 0.005 * np.sin(2 * np.pi * time / 30), tmp_path, aperture=aperture)
    rows = star.good & twin.good
    kept = np.polyfit((twin.fraw / star.fraw)[rows], (twin.flux / star.flux)[rows], 1)[0]
    assert kept == pytest.approx(1, abs=0.03)
    assert star.amplitude_kept(30) == pytest.approx(1, abs=0.03)
    assert star.amplitude_kept(400) < 0.5
    again = everest.Everest(star.write(tmp_path / "stored.fits"))
    again.compute()
    np.testing.assert_allclose(again.flux, star.flux, rtol=1e-7)


def test_a_trend_that_the_moving_image_cannot_explain_stays(real, tmp_path):
    star = multiplied(real("6922244"), lambda time: 1 - (time - 397) / 100, tmp_path)
    assert slow_sizes(star, star.flux)[0] == pytest.approx(slow_sizes(star, star.fraw)[0], rel=0.02)


@pytest.mark.parametrize(("name", "neighbors"), [("tpf_test_06", 0), ("tpf_test_09", 9)])
def test_ten_days_of_kepler_keep_their_trend(real, name, neighbors):
    star = run(real(name), neighbors=neighbors, aperture="pipeline")
    np.testing.assert_allclose(slow_sizes(star, star.flux), slow_sizes(star, star.fraw), rtol=0.05)


def test_kepler_8_is_as_quiet_as_the_missions_light_curve(real, data):
    star = run(real("6922244"), neighbors=0, planets=[(2454954.1186, 3.5224991, 0.17)])
    mission = fits.getdata(data / "curves/kplr006922244-2010078095331_llc.fits", 1)["PDCSAP_FLUX"].astype(float)
    rows = np.setdiff1d(np.flatnonzero(star.good & np.isfinite(mission)), star.transitmask)
    ours, theirs = (np.median(np.abs(np.diff(flux[rows]))) / np.median(flux[rows]) for flux in (star.flux, mission))
    assert ours < 1.02 * theirs


def test_the_faint_k2_stars_drift_does_not_grow(real):
    guides = [real(name) for name in ("211492412", "211541097", "211562654", "211906824", "211987102")]
    star = run(real("211956421"), neighbors=guides)
    raw, after = (np.ptp(slow(star.time[star.good], flux[star.good], 25)) for flux in (star.fraw, star.flux))
    assert after < 1.02 * raw


def test_a_roll_that_changes_direction_is_not_taken_for_a_drift(tmp_path):
    """Its slow part is then twice the fast. The trend that it causes must still be removed."""
    star = run(Tpf.simulated(Star(201000001, 12.0), Field(seed=2, cadences=600)).write(tmp_path / "a.fits"))
    assert slow_sizes(star, star.flux)[0] < 0.7 * slow_sizes(star, star.fraw)[0]
