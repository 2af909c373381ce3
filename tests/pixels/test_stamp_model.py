"""The model of the stamp: the target's share of the light, its best pixels, and forced photometry."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import everest_native as everest
from everest_native._base.native import core
from everest_native._model.loading import load
from everest_native._pixels.aperture import parse_aperture
from everest_native._pixels.crowding import from_stored_frames
from everest_native._pixels.photometry import Source
from everest_native._sim import Companion, Star

from support.cutouts import EXPOSURE, Light, cutout, sine, size_of
from support.tpf_edits import BRIEF, Tpf, run, said


def measured(tpf, tmp_path, aperture="auto"):
    return load(tpf.write(tmp_path / "a.fits"), parse_aperture(aperture))[0]


@pytest.mark.parametrize("aperture", ["auto", "all"])
@pytest.mark.parametrize("other", [(2000, 1.5, 0), (8000, -1.3, 1.4), (500, 0.4, -1.6), (30000, 3, 1), (2000, -4, 4)])
def test_crowding_in_tess(tmp_path, other, aperture):
    tpf = cutout(Light(2000), Light(*other))
    stamp = measured(tpf, tmp_path, aperture).stamp
    true = tpf.images[0][stamp.aperture].sum() / sum(tpf.images)[stamp.aperture].sum()
    assert stamp.crowding == pytest.approx(true, abs=0.04)


@pytest.mark.parametrize("other", [(1.6, 0, 0), (-1.2, 1.4, 1), (0, 2.2, -1.5), (3, 2, 0.5)])
def test_crowding_in_k2(tmp_path, other):
    lone, blend = (Tpf.simulated(Star(201000021, 14, None, (13, 13), c), BRIEF) for c in ([], [Companion(*other)]))
    stamp = measured(blend, tmp_path).stamp
    true = lone.image[stamp.aperture].sum() / blend.image[stamp.aperture].sum()
    assert stamp.crowding == pytest.approx(true, abs=0.06)


@pytest.mark.parametrize("name", ["211492412", "211541097", "211562654", "211906824", "211987102", "006922244"])
def test_a_lone_real_stars_tail_is_not_taken_for_other_stars(real, name):
    assert load(real(name))[0].stamp.crowding > 0.98


def test_a_catalogue_tells_of_a_star_too_close_to_see(tmp_path):
    tpf = Tpf.simulated(Star(201000021, 14, None, (11, 11), [Companion(0.3, 0.2, 0.44)]), BRIEF)
    star = measured(tpf, tmp_path)
    assert star.stamp.crowding > 0.95
    row, column = star.stamp.center
    star.stamp.nearby = (Source(row + 0.2, column + 0.3, 14.44, 201000022),)
    assert from_stored_frames(star) == pytest.approx(0.6, abs=0.05)
    tpf.header["CROWDSAP"] = 0.6
    assert measured(tpf, tmp_path).stamp.crowding == pytest.approx(0.6, abs=0.02)


def test_crowding_is_unknown_for_arrays_and_kept_in_files(tmp_path):
    tpf = cutout(Light(2000), Light(2000, 1.6, 0.5))
    star = run(tpf.write(tmp_path / "a.fits"))
    path = star.write(tmp_path / "result.fits")
    assert everest.Everest(path).crowding == run(path).crowding == star.to_table().meta["crowding"] == star.crowding
    assert np.isnan(run(star.time, tpf["FLUX"][:, star.aperture], call=everest.detrend_arrays).crowding)


@pytest.mark.parametrize("flux", [60, 600, 6000])
def test_the_aperture_is_near_the_best_for_photon_noise(tmp_path, flux):
    tpf = cutout(Light(flux))
    light = tpf.images[0]
    variance = (light + 200) / EXPOSURE
    order = np.argsort(-light.ravel())
    best = np.max(np.cumsum(light.ravel()[order]) / np.sqrt(np.cumsum(variance.ravel()[order])))
    aperture = measured(tpf, tmp_path).stamp.aperture
    assert light[aperture].sum() / np.sqrt(variance[aperture].sum()) > 0.9 * best  # the rest buys steadiness


def test_a_faint_target_is_measured_at_its_position_and_not_at_the_bright_star(tmp_path):
    signal = sine(2.3, 0.2)
    tpf = cutout(Light(400, signal=signal), Light(8000, 1.3, 1.3))
    star = run(tpf.write(tmp_path / "a.fits"))
    (note,) = (text for text in star.warnings if "forced photometry" in text)
    flux, sigma = map(float, re.search(r"finds (\S+) e-/s there, at (\S+) sigma", note).groups())
    assert abs(flux - 400) < 3 * flux / sigma
    assert not star.aperture[tpf.peak]
    share = tpf.images[0][star.aperture].sum() / sum(tpf.images)[star.aperture].sum()
    assert size_of(signal, star) == pytest.approx(share, rel=0.05)


def test_blank_sky_at_a_known_position_gives_a_light_curve_in_which_an_outburst_shows(tmp_path):
    outburst = 1.0 * (np.abs(np.arange(700) - 400) < 40)
    tpf = cutout(Light(100, signal=outburst))
    star = run(tpf.write(tmp_path / "a.fits"))
    assert said(star.warnings, "That is no detection")
    assert np.median(star.flux) > 0
    rise = star.flux[outburst > 0].mean() - star.flux[outburst == 0].mean()
    assert rise == pytest.approx(tpf.images[0][star.aperture].sum(), rel=0.05)
    with pytest.raises(everest.InputError, match="no star in the stamp"):
        run(tpf.without_wcs().write(tmp_path / "a.fits"))


def test_a_star_with_a_magnitude_is_still_followed_to_where_it_has_moved(tmp_path):
    tpf = cutout(Light(2400, 3, 0))
    tpf.primary["TESSMAG"] = 12.0
    star = measured(tpf, tmp_path)
    assert said(star.warnings, "not at its catalogue position")
    assert star.stamp.aperture[tpf.peak]


@pytest.mark.parametrize("options", [{"size": 5}, {"size": 7}, {"center": (3, 4), "size": 6}])
def test_lightkurves_cutout_still_has_its_target(real, options):
    import lightkurve

    whole = load(real("92475268"))[0]
    part = load(lightkurve.TessTargetPixelFile(real("92475268")).cutout(**options))[0]
    assert part.warnings == []
    assert np.nanmedian(part.pixels.sum(axis=1)) == pytest.approx(np.nanmedian(whole.pixels.sum(axis=1)), rel=0.15)


def test_a_target_off_the_stamp_is_warned_of(tmp_path):
    tpf = cutout(Light(2000), Light(2000, 4, 0)).crop(slice(7, 11), slice(0, 11))
    assert said(measured(tpf, tmp_path).warnings, "off the stamp")


def test_a_saturated_stars_share_is_unknown(tmp_path):
    tpf = Tpf.simulated(Star(201000021, 9.5), replace(BRIEF, cadences=60))
    assert np.isnan(measured(tpf, tmp_path).stamp.crowding)


@given(st.integers(0, 2**31), st.floats(-8, 12))
def test_any_image_gives_a_finite_model(seed, scale):
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(rng.integers(4, 10, 2)).reshape(2, -1).astype(float)
    light = 10**scale * rng.lognormal(0, rng.uniform(0, 3), len(rows)) * rng.choice([1, 1, 1, -0.1], len(rows))
    error = np.hypot(10**scale / 10, light / 10)
    stars, shares, slopes, *rest = core.deblend(rows, columns, light, error, 0, 10**scale, [(2, 2, 0, 0.1, 0)])
    assert np.isfinite(np.hstack([stars, shares, slopes, *rest])).all()
    assert np.all(stars[2::4] >= 0)


def test_the_models_slopes_are_those_of_the_true_image(tmp_path):
    def image(rows=0.0, columns=0.0):
        return cutout(Light(5000, rows, columns)).images[0].ravel()

    light, position = image(), cutout().position
    places = np.indices((11, 11)).reshape(2, -1).astype(float)
    stars, _, slopes, *_ = core.deblend(*places, light, np.hypot(1, light / 20), 0, 1, [(*position, 1000, 1, 0)])
    assert stars == pytest.approx([*position, 5000, 0], rel=0.02, abs=0.02)
    for found, true in zip(slopes.reshape(3, -1), (image(rows=0.01), image(columns=0.01)), strict=False):
        assert np.linalg.norm(0.01 * found - (true - light)) < 0.1 * np.linalg.norm(true - light)


def test_plain_dilution_is_warned_of_only_where_the_fit_is_not_protected(tmp_path):
    path = cutout(Light(4000), Light(8000, 1.3, 1.3)).write(tmp_path / "a.fits")
    star, plain = (run(path, model="rPLD", safeguards=each) for each in (True, False))
    assert star.crowding < 0.8
    assert star.warnings == []
    assert [each.code for each in plain.warnings] == ["crowded"]
