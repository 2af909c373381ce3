"""Writing and opening light curve files."""

import shutil

import lightkurve
import numpy as np
import pytest
from astropy.io import fits

import everest_native as everest
from everest_native._base.warnings import collecting_warnings
from everest_native._model.loading import load
from everest_native._result.read import FORMAT_VERSION
from everest_native._sim import Field, Star, simulate

from support import reference
from support.stored_stars import KINDS, STORED, all_contents, listed_contents, public_contents, rich_stars


@pytest.fixture(scope="module")
def stars(tmp_path_factory):
    return rich_stars(tmp_path_factory.mktemp("rich"))


@pytest.mark.parametrize("name", ["star.fits", "étoile 1.FITS.gz"])
@pytest.mark.parametrize("model", KINDS)
def test_a_file_opens_without_loss_and_computes_the_same(stars, model, name, tmp_path):
    star = stars[model]
    opened = everest.Everest(star.write(tmp_path / name))
    np.testing.assert_allclose(*(plain_places(s) for s in (opened, star)), atol=1e-9)
    assert all_contents(opened) == all_contents(star)
    if model != "lean":
        opened.compute()
    assert reference.ppm(opened.fcor, star.fcor) < 0.05


def test_the_stars_use_every_part_of_the_safeguards(stars):
    guard = stars["blend"]._record.guard
    assert guard.own_pixels
    assert all(part.size and part.any() for part in (guard.terms, guard.images, guard.waves, guard.positions))
    assert any(signal.row > 0 and signal.kept_unguarded < 0.5 < signal.kept for signal in guard.signals)
    assert len(stars["blend"].foreignmask) == 4
    assert stars["npld"]._record.cbv_prior.all()


def plain_places(star):
    return [(source.row, source.column) for source in star._record.photometry.stamp.nearby]


@pytest.mark.parametrize("path", sorted(STORED.glob("*.fits.gz")), ids=lambda path: path.name)
def test_files_of_every_released_format_open_whole(path, tmp_path):
    star = everest.Everest(path)
    stored = listed_contents(path)
    found = public_contents(star)
    np.testing.assert_allclose(np.array(found.pop("fraw"), float), np.array(stored.pop("fraw"), float), rtol=1e-14)
    assert found == stored
    if "lean" in path.name:  # it has no pixels to compute from
        return
    star.compute()
    assert reference.ppm(star.flux, np.array(stored["flux"], float)) < 0.05
    assert star.dvs(tmp_path / "dvs.pdf").stat().st_size > 0


def test_the_present_format_has_its_stored_files():
    assert len(list(STORED.glob(f"format{FORMAT_VERSION}_*.fits.gz"))) == len(KINDS)


def test_a_newer_format_is_refused(fitted, tmp_path):
    path = fitted.write(tmp_path / "new.fits")
    fits.setval(path, "NATIVFMT", value=FORMAT_VERSION + 1)
    for call in (everest.Everest, everest.detrend):
        with pytest.raises(everest.InputError, match=f"new.fits.*version {FORMAT_VERSION + 1}.*Upgrade"):
            call(path)


def test_the_layout_is_the_originals_and_valid_fits(stars, tmp_path):
    star = stars["npld"]
    with fits.open(star.write(tmp_path / "star.fits")) as hdus:
        hdus.verify("exception")
        names = ["PRIMARY", "ARRAYS", "PIXELS", "APERTURE MASK", "POSTAGE STAMPS", "HI RES IMAGE", "MARGIN"]
        assert [hdu.name for hdu in hdus] == names
        table, header = hdus[1].data, hdus[1].header
        for bit, rows in {23: star.badmask, 24: star.nanmask, 25: star.outmask, 27: star.transitmask}.items():
            np.testing.assert_array_equal(np.flatnonzero(table["QUALITY"] & 1 << (bit - 1)), rows)
        np.testing.assert_array_equal(table["CBV01"], 1)
        np.testing.assert_array_equal(table["CBV02"], star.cbv[:, 0])
        np.testing.assert_allclose(hdus[2].data["FPIX"].sum(axis=1, dtype=float), table["FRAW"], rtol=1e-14)
        assert (header["LAMB0201"], header["BRKPT01"], header["NEIGH01"]) == (star.lam[1, 0], 150, 201000003)
        assert (header["DEPTHKPT"], header["P01PER"]) == (star.depth_kept, 2.5)


def test_the_papers_five_cbv_columns_are_read_too(stars, tmp_path):
    with fits.open(stars["npld"].write(tmp_path / "star.fits")) as hdus:
        columns = [column for column in hdus[1].columns if column.name != "CBV01"]
        for number, column in enumerate(columns[-5:], 1):
            columns[number - 6] = fits.Column(f"CBV{number:02d}", "D", array=hdus[1].data[column.name])
        hdus[1] = fits.BinTableHDU.from_columns(columns, hdus[1].header)
        hdus.writeto(tmp_path / "five.fits")
    np.testing.assert_array_equal(everest.Everest(tmp_path / "five.fits").cbv, stars["npld"].cbv)


def test_hundreds_of_segments_fit_the_header(tmp_path):
    time, pixels, error, _ = reference.toy(12000)
    star = everest.detrend_arrays(time, pixels, error, breakpoints=range(110, 11900, 110), pld_order=1)
    assert len(star.breakpoints) > 100
    assert all_contents(everest.Everest(star.write(tmp_path / "star.fits")))["lam"] == star.lam.tolist()


def test_lightkurve_reads_the_times_fluxes_and_errors(fitted, tmp_path):
    for curve in (lightkurve.read(fitted.write(tmp_path / "star.fits"), quality_bitmask=0), fitted.to_lightkurve()):
        np.testing.assert_allclose(curve.time.tdb.jd, fitted.time + 2454833, rtol=0, atol=1e-8)
        np.testing.assert_array_equal(np.asarray(curve.flux.value), fitted.flux)
        np.testing.assert_array_equal(np.asarray(curve.flux_err.value), fitted.fraw_err)
        assert (curve.meta["TARGETID"], str(curve.flux.unit)) == (201000001, "electron / s")


def test_a_result_can_be_detrended_again_with_its_stored_neighbours(fitted, tmp_path):
    again = everest.detrend(fitted.write(tmp_path / "star.fits"))
    assert again.neighbors == fitted.neighbors
    np.testing.assert_array_equal(again.flux, fitted.flux)


def test_the_originals_file_survives_a_rewrite(real, tmp_path):
    star = everest.Everest(real(211541097))
    opened = everest.Everest(star.write(tmp_path / "star.fits"))
    assert public_contents(opened) == public_contents(star)
    np.testing.assert_allclose(plain_places(opened), plain_places(star), atol=1e-9)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "star.fits", 5), fits.getdata(real(211541097), 5))


def test_no_input_or_foreign_file_is_ever_replaced(field_files, tmp_path):
    target, neighbor, other = (shutil.copy(path, tmp_path) for path in field_files[:3])
    (tmp_path / "link.fits").symlink_to(target)
    star = everest.detrend(target, neighbors=[neighbor])
    result = star.write(tmp_path / "star.fits")
    star.write(result)  # an earlier result may go
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    attempts = [(star, path) for path in (target, neighbor, other, tmp_path / "link.fits")]
    for writer, path in [*attempts, (everest.Everest(result), result)]:
        with pytest.raises(everest.InputError, match="another name"):
            writer.write(path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_result_cut_at_any_hdu_is_refused(fitted, tmp_path):
    path = fitted.write(tmp_path / "star.fits")
    with fits.open(path) as hdus:
        starts = [hdus.fileinfo(i)["hdrLoc"] for i in range(1, 6)]
    for size in [*starts, starts[2] - 5000]:
        (tmp_path / "cut.fits").write_bytes(path.read_bytes()[:size])
        with pytest.raises(everest.InputError, match="cut.fits.*(cut short|incomplete)"):
            everest.Everest(tmp_path / "cut.fits")


@pytest.mark.parametrize("short", [False, True], ids=["long cadence", "short cadence"])
def test_the_margin_holds_the_pixels_around_the_aperture(short, tmp_path):
    seen = simulate(Field(seed=2, cadences=400, short_cadence=short), Star(201000001, 13, None, (9, 9)))
    with collecting_warnings():
        star = load(seen.write(tmp_path)).star
    margin, rows = star.margin, np.arange(10, 20) if short else np.array([10])
    assert not star.stamp.aperture[tuple(margin.places.T)].any()
    assert len(margin.places) == 81 - star.stamp.aperture.sum()
    expected = seen.flux[rows[star.usable[rows]]].mean(axis=0)[tuple(margin.places.T)]
    np.testing.assert_allclose(margin.at(star.time)[rows[0]], expected, rtol=1e-5, atol=1e-3)


def test_a_file_that_has_lost_its_margin_is_refused(stars, tmp_path):
    with fits.open(stars["npld"].write(tmp_path / "star.fits")) as hdus:
        hdus[:6].writeto(tmp_path / "cut.fits")
    with pytest.raises(everest.InputError, match="MARGIN table is missing"):
        everest.Everest(tmp_path / "cut.fits")
