"""Scattered light on TESS cutouts: a background that slopes, lights straps, and lies under many stars."""

import numpy as np
import pytest

import everest_native as everest

from support.cutouts import DAYS, SCATTERED, Light, cutout, sine, size_of, worst_hours
from support.tpf_edits import run, said

ROWS, COLUMNS = np.indices((11, 11)) - 5
EARTH, MOON = (np.where((DAYS < 5) == first, SCATTERED, 0)[:, None, None] for first in (True, False))
LIGHTS = {
    "even": EARTH + MOON,
    "sloping": (EARTH + MOON) * (1 + 0.01 * ROWS - 0.004 * COLUMNS),
    "straps": (EARTH + MOON) * (1 + 0.08 * (COLUMNS == 0) + 0.04 * (COLUMNS == -3)),
    "changing": EARTH * (1 + 0.01 * ROWS + 0.06 * (COLUMNS == 1)) + MOON * (1 - 0.01 * ROWS + 0.02 * (COLUMNS == 1)),
}


@pytest.mark.parametrize("light", LIGHTS)
def test_no_false_signal_and_the_same_aperture(tmp_path, light):
    dark = run(cutout(Light(300)).write(tmp_path / "a.fits"))
    star = run(cutout(Light(300), scattered=LIGHTS[light]).write(tmp_path / "a.fits"))
    np.testing.assert_array_equal(star.aperture, dark.aperture)
    assert max(worst_hours(star), worst_hours(star, star.fraw)) < 3
    assert star.good.mean() > 0.9
    assert not star.good[:10].any()  # ten times the usual background


@pytest.mark.parametrize("start", [1.0, 8.9, 12.0])
def test_an_eclipse_keeps_its_depth_in_scattered_light_and_out_of_it(tmp_path, start):
    eclipse = 1 - 0.2 * (np.abs(DAYS - start - 0.15) < 0.15)
    star = run(cutout(Light(3000, signal=eclipse), scattered=LIGHTS["straps"]).write(tmp_path / "a.fits"))
    assert star.good[eclipse < 1].all()
    assert size_of(eclipse, star) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("days", [0.05, 3])
def test_an_outburst_that_lights_the_whole_stamp_is_not_scattered_light(tmp_path, days):
    outburst = 1 + 30 * np.where(DAYS >= 4, np.exp(-np.abs(DAYS - 4) / days), 0)
    tpf = cutout(Light(3000, signal=outburst), size=7, scattered=SCATTERED[:, None, None])
    star = run(tpf.write(tmp_path / "a.fits"))
    assert star.good[(outburst > 5) & (SCATTERED < 100)].all()
    change = np.polyfit(outburst[star.good], star.flux[star.good], 1)[0]
    assert change == pytest.approx(tpf.images[0][star.aperture].sum(), rel=0.03)


def test_a_faint_stars_signal_does_not_go_into_the_background(tmp_path):
    signal = sine(1.7, 0.3)
    tpf = cutout(Light(100, signal=signal), size=8, scattered=SCATTERED[:, None, None])
    star = run(tpf.write(tmp_path / "a.fits"))
    change = np.polyfit(signal[star.good], star.fraw[star.good], 1)[0]
    assert change == pytest.approx(tpf.images[0][star.aperture].sum(), rel=0.02)


def test_the_background_of_a_crowded_stamp_lies_below_its_stars(tmp_path):
    others = [Light(3000, rows, columns) for rows in (-3.6, 0, 3.6) for columns in (-3.4, 3.5)]
    tpf = cutout(Light(60), *others, Light(2000, -4.2, 0), Light(2000, 4.2, 0), size=9)
    star = run(tpf.write(tmp_path / "a.fits"))
    true = sum(tpf.images)[star.aperture].sum()
    outside = np.median(tpf.image[~star.aperture]) - 150
    assert outside * star.aperture.sum() > true  # the median would leave less than nothing
    assert np.median(star.fraw) == pytest.approx(true, rel=0.3)


def test_ruined_cadences_stay_flagged_and_many_are_warned_of(tmp_path):
    scattered = 2000 * (DAYS < 3)[:, None, None] * np.ones((11, 11))
    star = run(cutout(Light(300), scattered=scattered).write(tmp_path / "a.fits"))
    np.testing.assert_array_equal(star.badmask, np.flatnonzero(DAYS < 3))
    assert said(star.warnings, "144 cadences have too much scattered light")
    again = run(star.write(tmp_path / "result.fits"), quality_bitmask="none")
    np.testing.assert_array_equal(again.badmask, star.badmask)


@pytest.mark.parametrize("damage", ["no errors", "NaN pixels", "NaN columns", "off the edge", "wild frame"])
def test_a_damaged_cutout(tmp_path, damage):
    tpf = cutout(Light(1000), scattered=LIGHTS["straps"])
    if damage == "no errors":
        tpf["FLUX_ERR"][:] = 0
    elif damage == "NaN pixels":
        tpf["FLUX"][::7, 1, 2] = tpf["FLUX"][:, 9, 9] = tpf["FLUX"][300] = np.nan
    elif damage == "NaN columns":
        tpf["FLUX"][:, :, :3] += 100 * np.arange(11)[:, None] ** 2 / 30
        tpf["FLUX"][250:, :, :3] = np.nan
    elif damage == "off the edge":
        tpf["FLUX"][:, :3] = 0
    else:
        tpf["FLUX"][400], tpf["QUALITY"][400] = np.inf, 4
        tpf["FLUX"][500, 0, 0] = 1e25
    star = run(tpf.write(tmp_path / "a.fits"))
    assert worst_hours(star) < 4
    assert star.good.mean() > 0.9


def test_all_real_cutouts_have_a_positive_light_curve_at_their_position(data):
    from everest_native._io.wcs import catalogue_position
    from everest_native._model.loading import load, read

    for path in sorted((data / "tess-ic2391").iterdir()):
        star = load(path)[0]
        row, column = np.rint(catalogue_position(read(path))).astype(int)
        assert star.stamp.aperture[row, column], path.name
        assert np.percentile(star.pixels.sum(axis=1)[star.usable], 1) > 0, path.name
        assert star.usable.mean() > 0.93, path.name
        assert star.stamp.saturated or 0 <= star.stamp.crowding <= 1, path.name


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_a_real_faint_star_beside_a_bright_one_loses_its_drift(real):
    star = everest.detrend(real("93631142"), threads=1)
    assert worst_hours(star, star.fraw) > 50
    assert worst_hours(star) < 6
