"""Finding the target in its stamp, choosing its pixels, and taking off the sky."""

# ruff: noqa: F401, F811 - the fixtures are imported, and then named as arguments

from dataclasses import replace

import lightkurve
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import everest_native as everest
from everest_native._io.header import as_astropy
from everest_native._io.wcs import catalogue_position
from everest_native._model.loading import load, read
from everest_native._pixels.aperture import above_threshold, parse_aperture
from everest_native._sim import Companion, Star, signals

from support.tpf_edits import BRIEF, FIELD, Tpf, depth_kept, measure, run, said, scatter

ECLIPSE = signals.eclipsing_binary(2307.0, 0.9, 0.2, 0.3)


def stamp(magnitude, *companions, shape=(13, 13), field=BRIEF, signal=None):
    return Tpf.simulated(Star(201000021, magnitude, signal, shape, [Companion(*c) for c in companions]), field)


def share(star, magnitude):
    """(good cadences) The flux over that of a star of this magnitude."""
    return star.pixels.sum(axis=1)[star.usable] / (2.25e5 * 10 ** (0.4 * (12 - magnitude)))


def pixel(tpf, dx=0, dy=0):
    column, row = np.rint(tpf.sim.place.center + tpf.sim.place.motion.mean(axis=0) + (dx, dy)).astype(int)
    return row, column


@pytest.mark.parametrize(
    ("magnitude", "least", "most_pixels"), [(11.5, 0.97, 70), (14, 0.96, 60), (17, 0.85, 25), (19.5, 0.6, 9)]
)
def test_auto_holds_the_light_and_shrinks_for_faint_stars(measure, magnitude, least, most_pixels):
    star = measure(stamp(magnitude))
    assert least < np.median(share(star, magnitude)) < 1.02
    assert star.stamp.aperture.sum() <= most_pixels
    assert (star.warnings, star.stamp.contamination) == ([], 0)


def test_auto_covers_the_motion(measure):
    still, moving = (stamp(15, field=replace(FIELD, roll=roll)) for roll in (0.1, 4))
    assert np.ptp(moving.sim.place.motion, axis=0).max() > 3
    star = measure(moving)
    assert np.percentile(share(star, 15), 2) > 0.9
    assert star.stamp.aperture.sum() > measure(still).stamp.aperture.sum()
    assert star.warnings == []


@pytest.mark.parametrize("known", ["wcs", "aperture's wcs", "pipeline aperture", "stamp"])
def test_auto_takes_the_target_and_not_a_brighter_star(measure, known):
    tpf = stamp(14, (4, -3, -2))
    if known == "aperture's wcs":
        for key in [key for key in tpf.header if key[:1].isdigit()]:
            del tpf.header[key]
    elif known != "wcs":
        tpf.without_wcs()
    if known != "pipeline aperture":
        tpf.aperture[:] = 1
    star = measure(tpf)
    assert star.stamp.aperture[pixel(tpf)]
    assert not star.stamp.aperture[pixel(tpf, 4, -3)]
    assert np.median(share(star, 14)) == pytest.approx(1, abs=0.1)
    (other,) = star.stamp.nearby
    assert np.hypot(*np.subtract((other.row, other.column), pixel(tpf, 4, -3))) <= 1
    assert other.magnitude == pytest.approx(12, abs=0.5)


def test_the_wcs_finds_a_target_far_from_the_middle(measure):
    tpf = stamp(13, (-4, 4, 1.5)).move_wcs(-4, 4)
    tpf.primary["KEPMAG"] = 14.5
    star = measure(tpf)
    assert star.stamp.aperture[pixel(tpf, -4, 4)]
    assert not star.stamp.aperture[pixel(tpf)]
    assert star.warnings == []


@pytest.mark.parametrize("name", ["211956421", "221312395", "006922244", "6x6_astrocut"])
def test_position_agrees_with_astropy(real, name):
    file = read(real(name))
    file.headers.primary = as_astropy(file.headers.primary)  # which can be edited
    wcs = WCS(as_astropy(file.headers.aperture), fix=False)
    for column, row in [(0.3, 3.9), (3.2, 0.0)]:
        sky = wcs.wcs_pix2world([[column, row]], 0)[0]
        file.headers.primary["RA_OBJ"], file.headers.primary["DEC_OBJ"] = sky
        assert catalogue_position(file) == pytest.approx((row, column), abs=1e-6)


@pytest.mark.parametrize("shift", [3.3, 4.5])
@pytest.mark.parametrize("known", ["magnitude", "pipeline aperture"])
def test_a_star_that_has_moved_from_its_catalogue_position(measure, known, shift):
    tpf = stamp(15).move_wcs(0, shift)
    if known == "magnitude":
        tpf.aperture[:] = 1
    else:
        del tpf.primary["KEPMAG"]
    star = measure(tpf)
    assert np.median(share(star, 15)) > 0.95
    assert said(star.warnings, "not at its catalogue position")


def test_a_background_star_at_the_old_position_is_not_taken(measure):
    star = measure(stamp(13, (0, 4.5, 3.5)).move_wcs(0, 4.5))
    assert np.median(share(star, 13)) > 0.9
    assert said(star.warnings, "not at its catalogue position")


def test_no_star_at_the_position(measure):
    tpf = stamp(25, (5, 5, -8))
    tpf.aperture[:] = 1
    star = measure(tpf)
    assert said(star.warnings, "forced photometry")
    assert said(star.warnings, "That is no detection")
    assert star.stamp.aperture[pixel(tpf)]
    assert not star.stamp.aperture[pixel(tpf, 5, 5)]
    assert np.median(share(measure(tpf, "all"), 17)) > 0.7
    assert np.median(share(measure(tpf, tpf.image > 10), 17)) > 0.7


@pytest.mark.parametrize(
    ("magnitude", "companion", "words"),
    [
        (16, (0.4, 0.3, -3), "brighter than the header says"),
        (15, (1.4, 0, -1.3), "pixels from a brighter star"),
        (17, (3, 0.5, -5), "pixels from a brighter star"),
        (15, (1.5, 3, -7), "another star"),  # beside a bleed trail
    ],
)
def test_a_blend_is_never_measured_silently(measure, magnitude, companion, words):
    star = measure(stamp(magnitude, companion, shape=(21, 13)))
    assert said(star.warnings, words)
    assert star.stamp.contamination >= 1


def test_a_star_far_fainter_than_its_catalogue_entry(measure):
    tpf = stamp(17)
    tpf.primary["KEPMAG"] = 12.0
    assert said(measure(tpf).warnings, "magnitudes fainter than the header says")


def test_one_star_with_two_peaks_and_two_stars(measure):
    tpf = stamp(13, (2.8, 0, 0.2))
    two = measure(tpf)
    assert not two.stamp.aperture[pixel(tpf, 2.8, 0)]
    assert two.stamp.contamination > 0.4
    tpf.move_wcs(1.3, 0).primary["KEPMAG"] = 12.35  # the catalogue has the middle and the sum of both
    one = measure(tpf)
    assert np.median(share(one, 12.35)) > 0.95
    assert one.stamp.contamination == 0
    assert said(one.warnings, "taken as part of the target")


@pytest.mark.parametrize("corners", [np.nan, 0.0])
def test_uncollected_corners(measure, corners):
    tpf = stamp(12, shape=(9, 9), field=replace(BRIEF, subtract_sky=False))
    outside = np.hypot(*(np.indices((9, 9)) - 4)) > 4.6
    tpf["FLUX"][:, outside] = tpf["FLUX_ERR"][:, outside] = corners
    for aperture in ("auto", "pipeline"):
        star = measure(tpf, aperture)
        assert not star.stamp.aperture[outside].any()
        expected = measure(stamp(12, shape=(9, 9)), star.stamp.aperture)
        assert np.median(share(star, 12) / share(expected, 12)) == pytest.approx(1, abs=0.02)
        assert star.warnings == []


def test_named_apertures_and_images(measure):
    tpf = stamp(14, shape=(7, 9))
    image = np.zeros((7, 9), bool)
    image[2:5, 3:7] = True
    for given, expected in [("Pipeline", tpf.aperture == 3), ("all", image | True), (image, image), (image * 1, image)]:
        star = measure(tpf, given)
        np.testing.assert_array_equal(star.stamp.aperture, expected)
        np.testing.assert_array_equal(star.pixels[star.usable], tpf["FLUX"][star.usable][:, expected])
        np.testing.assert_allclose(star.flux_err**2, np.sum(tpf["FLUX_ERR"][:, expected] ** 2, axis=1), rtol=1e-5)
    assert image.sum() == 12


def test_an_empty_pipeline_aperture(measure):
    tpf = stamp(14)
    expected = measure(tpf).stamp.aperture
    tpf.aperture[:] = 1
    for aperture in ("auto", "pipeline"):
        star = measure(tpf, aperture)
        np.testing.assert_array_equal(star.stamp.aperture, expected)
        assert said(star.warnings, "no pipeline aperture") == (aperture == "pipeline")


@pytest.mark.parametrize("name", ["211956421", "211983544", "221312395", "006922244", "tpf1"])
def test_threshold_is_lightkurves_mask_on_real_stars(real, name):
    star = load(real(name), parse_aperture("Threshold"))[0]
    assert star.stamp.aperture_name == "threshold"
    np.testing.assert_array_equal(star.stamp.aperture, lightkurve.read(real(name)).create_threshold_mask())


@pytest.mark.parametrize("misses", [False, True])
def test_threshold_takes_the_patch_nearest_the_middle_and_says_if_that_is_another_star(measure, tmp_path, misses):
    tpf = stamp(15, (7, 0, 0), shape=(11, 25))
    if misses:
        tpf.crop(slice(0, 11), slice(10, 25))
    star = measure(tpf, "threshold")
    np.testing.assert_array_equal(star.stamp.aperture, lightkurve.read(star.path).create_threshold_mask())
    assert said(star.warnings, "threshold aperture misses the target") == misses


def test_threshold_says_when_no_pixel_reaches_it():
    with pytest.raises(everest.InputError, match="no pixel reaches the threshold"):
        above_threshold(np.arange(9.0).reshape(1, 3, 3))


def test_a_k2sff_file_given_as_the_star_is_called_what_it_is(data):
    (path,) = data.glob("k2sff/*221312395*")
    for call in (everest.detrend, everest.Everest):
        with pytest.raises(everest.InputError, match="is a K2SFF light curve.*as its aperture"):
            call(path)


def test_another_pipelines_fraw_is_not_called_damaged(tmp_path):
    fits.BinTableHDU(np.ones(50, [("TIME", "f8"), ("FRAW", "f8")])).writeto(tmp_path / "a.fits")
    with pytest.raises(everest.InputError, match="table without pixels"):
        everest.detrend(tmp_path / "a.fits")


def write_k2sff(path, tpf, **keywords):
    """Masks 10 to 19 are ever larger discs."""
    distance = np.hypot(*(np.indices(tpf.image.shape) - np.reshape(pixel(tpf), (2, 1, 1))))
    masks = np.array([distance < 0.6 * (n + 1) for n in range(10)], float)
    header = fits.Header({key: tpf.primary[key] for key in ("MISSION", "KEPLERID", "CAMPAIGN")} | keywords)
    hdus = [fits.PrimaryHDU(header=header), fits.ImageHDU(1 - masks, name="CIRC_APER_TBL")]
    fits.HDUList([*hdus, fits.ImageHDU(masks, name="PRF_APER_TBL")]).writeto(path, overwrite=True)
    return masks > 0


@pytest.mark.parametrize(("magnitude", "number"), [(13, 15), (10, 19)])
def test_k2sff_mask(measure, tmp_path, magnitude, number):
    tpf = stamp(magnitude, shape=(17, 13))
    mask = write_k2sff(tmp_path / "sff.fits", tpf)[number - 10]
    star = measure(tpf, tmp_path / "sff.fits")
    assert star.stamp.aperture_name == f"k2sff_{number}"
    plain = np.setdiff1d(np.arange(13), star.stamp.saturated_columns)
    np.testing.assert_array_equal(star.stamp.aperture[:, plain], mask[:, plain])


def test_k2sff_file_that_does_not_belong(measure, tmp_path):
    tpf, path = stamp(13), tmp_path / "sff.fits"
    cases = [(tpf, {"KEPLERID": 201000099}, "EPIC 201000099"), (tpf, {"CAMPAIGN": 16}, "campaign 16")]
    for other, keywords, cause in [*cases, (stamp(13, shape=(9, 9)), {}, r"shape \(9, 9\)")]:
        write_k2sff(path, other, **keywords)
        with pytest.raises(everest.InputError, match=f"sff.fits: .*{cause}.*aperture='auto'"):
            measure(tpf, path)
    with pytest.raises(everest.InputError, match="not a K2SFF file"):
        measure(tpf, tmp_path / "a.fits")


def test_real_k2sff_file(data, real):
    (path,) = data.glob("k2sff/*221312395*")
    np.testing.assert_array_equal(
        load(real("221312395"), parse_aperture(path))[0].stamp.aperture, fits.getdata(path, 23)[5] > 0
    )
    with pytest.raises(everest.InputError, match="is of EPIC 221312395 in campaign 92, not of EPIC 211983544"):
        load(real("211983544"), parse_aperture(path))


@pytest.mark.parametrize("size", [5, (7, 5)])
def test_lightkurve_cutout_of_another_star(tmp_path, size):
    tpf = stamp(13, (4, 4, 1), shape=(15, 15))
    row, column = pixel(tpf, 4, 4)
    cutout = lightkurve.read(tpf.write(tmp_path / "a.fits")).cutout(center=(column + 1, row + 1), size=size)
    cutout.to_fits(tmp_path / "b.fits")
    star, saved = load(cutout)[0], load(tmp_path / "b.fits")[0]
    assert np.median(share(star, 14)) == pytest.approx(0.95, abs=0.1)
    np.testing.assert_array_equal(saved.pixels, star.pixels)


@pytest.mark.parametrize("keyword", [False, 0.0, "F", None, True])
def test_sky_is_subtracted_whatever_the_header_says(measure, keyword):
    tpf, clean = (stamp(15, (5, 5, 0), field=replace(BRIEF, subtract_sky=done)) for done in (False, True))
    tpf["FLUX"] += 50 * np.sin(np.arange(100) / 3)[:, None, None]
    tpf.header["BACKAPP"] = keyword
    star = measure(tpf)
    difference = share(star, 15) - share(measure(clean, star.stamp.aperture), 15)
    assert abs(np.median(difference)) < 0.01
    assert scatter(difference) < 1e-3
    assert said(star.warnings, "BACKAPP") == (keyword is None or keyword is True)


def test_real_sky_is_the_median_outside_the_aperture(real):
    star, cube = load(real("221312395"))[0], fits.getdata(real("221312395"), 1)["FLUX"].astype(float)
    cube, aperture = cube[star.usable], star.stamp.aperture
    expected = cube[:, aperture] - np.median(cube[:, ~aperture], axis=1, keepdims=True)
    np.testing.assert_allclose(star.pixels[star.usable], expected)
    assert aperture[5, 7]
    assert not aperture[4, 4]  # the next star


def test_sky_when_the_aperture_is_the_whole_stamp(measure):
    star = measure(stamp(15, shape=(9, 9), field=replace(BRIEF, subtract_sky=False)), "all")
    assert np.median(share(star, 15)) == pytest.approx(1, abs=0.05)
    assert said(star.warnings, "no room to measure the background")


@pytest.mark.parametrize("residual", [-60, -15, 25])
def test_a_sky_residual_changes_neither_aperture_nor_depth(tmp_path, residual):
    tpf = stamp(18, field=FIELD, signal=ECLIPSE)
    tpf["FLUX"] += residual
    star = run(tpf.write(tmp_path / "a.fits"), pld_order=1)
    assert star.aperture.sum() < 20
    assert depth_kept(star, tpf.sim.truth) == pytest.approx(1, abs=0.03)
    assert said(star.warnings, f"subtracted too {'much' if residual < 0 else 'little'}")
