"""Files and arrays that differ from the clean ones only in form give the same light curve."""

# ruff: noqa: F401, F811 - the fixtures are imported, and then named as arguments

import gzip
import os

import lightkurve
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils.masked import Masked

import everest_native as everest
from everest_native._base.output_names import result_name
from everest_native._model.loading import load

from support.tpf_edits import clean, original, run, said, tpf


def assert_same(source, clean, time_tolerance=0.0):
    """The fit is a function of these arrays, so it is run only where they may differ by rounding."""
    star, expected = load(source)[0], clean._record.photometry
    for name in ("cadn", "quality", "pixels", "flux_err", "bad", "missing"):
        np.testing.assert_array_equal(getattr(star, name), getattr(expected, name), name)
    np.testing.assert_array_equal(star.stamp.aperture, clean.aperture)
    np.testing.assert_allclose(star.time, clean.time, rtol=0, atol=time_tolerance)
    assert (star.target.mission.name, star.target.id) == ("K2", clean.id)
    return star.warnings


@pytest.mark.parametrize(
    ("name", "zipped"),
    [("a.fits.gz", True), ("a.fits", True), ("a.fits.gz", False), ("A.FITS.GZ", True), ("étoile à 5 %", False)],
)
def test_any_name_gzipped_or_not(tpf, clean, tmp_path, name, zipped):
    content = tpf.write(tmp_path / "plain").read_bytes()
    (tmp_path / name).write_bytes(gzip.compress(content, 1) if zipped else content)
    assert assert_same(str(tmp_path / name), clean) == []


def test_home_folder_that_is_read_only(tpf, clean, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    tpf.write(tmp_path / "my star.fits").chmod(0o444)
    tmp_path.chmod(0o555)
    try:
        star = run("~/my star.fits", neighbors=10)
    finally:
        tmp_path.chmod(0o755)
    np.testing.assert_array_equal(star.flux, clean.flux)
    assert os.listdir(tmp_path) == ["my star.fits"]


def test_lightkurve_object_and_its_file(tpf, clean, tmp_path):
    theirs = lightkurve.read(tpf.write(tmp_path / "a.fits"))
    theirs.to_fits(tmp_path / "b.fits")
    assert assert_same(theirs, clean) == assert_same(tmp_path / "b.fits", clean) == []


def test_astropy_table_that_has_lost_the_other_hdus(tpf, clean, tmp_path):
    table = Table.read(tpf.write(tmp_path / "a.fits"), hdu=1, mask_invalid=False)
    table.write(tmp_path / "b.fits")
    assert assert_same(tmp_path / "b.fits", clean) == []


def test_whole_archive_file_resaved_by_astropy(real, tmp_path):
    with fits.open(real("211983544")) as hdus:
        hdus.writeto(tmp_path / "a.fits", checksum=True)
    np.testing.assert_array_equal(load(tmp_path / "a.fits")[0].pixels, load(real("211983544"))[0].pixels)


def lower_case(tpf):
    tpf.columns = {name.lower(): column for name, column in tpf.columns.items()}


def only_needed_columns(tpf):
    tpf.columns = {name: tpf[name] for name in ("FLUX_ERR", "QUALITY", "FLUX", "TIME", "CADENCENO")}


def blank_columns(tpf):
    for name in ("POS_CORR1", "POS_CORR2", "FLUX_BKG"):
        tpf[name][:] = np.nan


def blank_keywords(tpf):
    tpf.primary["KEPMAG"] = tpf.primary["RA_OBJ"] = tpf.primary["CHANNEL"] = tpf.header["BACKAPP"] = None
    for header, key in tpf.wcs_keys():
        header[key] = None


def missing_keywords(tpf):
    for key in ("KEPMAG", "MISSION", "MODULE", "CHANNEL", "OBSMODE"):
        del tpf.primary[key]
    for key in ("BACKAPP", "BJDREFI", "TSTART"):
        del tpf.header[key]


def placeholders(tpf):
    tpf.header["BACKAPP"], tpf.primary["KEPMAG"] = "Unknown", -1000.0


def no_aperture_hdu(tpf):
    tpf.aperture = None


def neither_wcs_nor_aperture(tpf):
    tpf.without_wcs().aperture = None


def wider_types(tpf):
    for name, kind in {"FLUX": float, "FLUX_ERR": float, "QUALITY": np.int64, "CADENCENO": float}.items():
        tpf[name] = tpf[name].astype(kind)
    tpf.aperture = tpf.aperture.astype(float)


@pytest.mark.parametrize(
    "edit",
    [
        lower_case,
        only_needed_columns,
        blank_columns,
        blank_keywords,
        missing_keywords,
        placeholders,
        no_aperture_hdu,
        neither_wcs_nor_aperture,
        wider_types,
    ],
)
def test_columns_hdus_and_keywords(tpf, clean, tmp_path, edit):
    edit(tpf)
    assert assert_same(tpf.write(tmp_path / "a.fits"), clean) == []


def test_time_as_full_bjd(tpf, clean, tmp_path):
    tpf["TIME"] += 2454833
    assert assert_same(tpf.write(tmp_path / "a.fits"), clean, time_tolerance=5e-10) == []  # a double's last bit
    np.testing.assert_allclose(run(tmp_path / "a.fits").flux, clean.flux, rtol=1e-6)


def test_time_from_another_epoch_that_the_header_names(tpf, clean, tmp_path):
    tpf["TIME"] += 54832.5
    tpf.header["BJDREFI"], tpf.header["BJDREFF"] = 2400000, 0.5
    assert said(assert_same(tpf.write(tmp_path / "a.fits"), clean, 1e-10), "TIME counts from BJD 2400000.5")


def test_zero_for_a_missing_time(tpf, clean, tmp_path):
    tpf["TIME"][[0, 70]] = 0
    star = load(tpf.write(tmp_path / "a.fits"))[0]
    np.testing.assert_allclose(star.time, clean.time, rtol=0, atol=1e-5)
    assert star.missing[[0, 70]].all()


def test_rows_out_of_order(tpf, clean, tmp_path):
    tpf.keep_rows(np.random.default_rng(0).permutation(len(clean.time)))
    star = run(tpf.write(tmp_path / "a.fits"))
    np.testing.assert_array_equal(star.cadn, clean.cadn)
    np.testing.assert_array_equal(star.flux, clean.flux)
    assert said(star.warnings, "not in order")


def masked(kind):
    return lambda a: kind(np.where(np.isnan(a), 7.0, a), mask=np.isnan(a))


FORMS = {
    "big-endian": lambda a: a.astype(">f8"),
    "float32": lambda a: a.astype(np.float32) if a.ndim > 1 else a,
    "strided": lambda a: np.asfortranarray(np.repeat(a[::-1], 2, axis=0))[::-2],
    "masked": masked(np.ma.MaskedArray),
    "quantity": lambda a: a * (units.electron / units.s) if a.ndim > 1 else a * units.day,
    "masked quantity": lambda a: masked(Masked)(a) * (units.electron / units.s if a.ndim > 1 else units.day),
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("form", FORMS)
def test_arrays_in_any_form(tpf, clean, form):
    arrays = tpf["TIME"], tpf["FLUX"][:, clean.aperture], tpf["FLUX_ERR"][:, clean.aperture]
    arrays = [FORMS[form](array.astype(float)) for array in arrays]
    star = run(*arrays, quality=tpf["QUALITY"], cadn=tpf["CADENCENO"], call=everest.detrend_arrays)
    np.testing.assert_array_equal(star.flux, clean.flux)


def test_arrays_with_astropy_times_and_errors_in_another_unit(tpf, clean):
    time = Time(2454833.0, clean.time, format="jd", scale="tdb").utc
    pixels = tpf["FLUX"][:, clean.aperture] * (units.electron / units.s)
    errors = 60 * clean.fraw_err * (units.electron / units.min)
    star = run(time, pixels, errors, quality=tpf["QUALITY"], call=everest.detrend_arrays)
    np.testing.assert_allclose(star.time, clean.time, rtol=0, atol=1e-9)
    np.testing.assert_allclose(star.flux, clean.flux, rtol=1e-6)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("d/ktwo1-c05_lpd-targ.fits.gz", "ktwo1-c05_lpd"),
        ("A_TP.FITS", "A"),
        ("a_everest.fits", "a"),
        ("..fits", "star"),
    ],
)
def test_results_are_named_after_the_file(tmp_path, source, expected):
    assert result_name(tmp_path / source) == f"{expected}_everest.fits"
