"""FITS conventions that the missions' own files do not use: undefined whole numbers, and fpack's compression."""

import shutil

import lightkurve
import numpy as np
import pytest
from astropy.io import fits

import everest_native as everest
from everest_native._base.output_names import result_name
from everest_native._model.candidates import index_folder
from everest_native._model.loading import load, read
from everest_native._pixels.aperture import parse_aperture
from everest_native._sim import Star

from support.tpf_edits import BRIEF, Tpf, said

PIPELINE = parse_aperture("pipeline")
each_source = pytest.mark.parametrize("opened", [str, lightkurve.read], ids=["file", "lightkurve"])


@pytest.fixture
def tpf():
    return Tpf.simulated(Star(201000011, 13.0, shape=(7, 8)), BRIEF)


def written(tpf, path, column, **keywords):
    """With keywords of that column, such as TNULL, which are given without its number."""
    tpf.write(path)
    for key, content in keywords.items():
        fits.setval(path, f"{key}{list(tpf.columns).index(column) + 1}", value=content, ext=1)
    return path


@each_source
@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (0.5, 100)])
def test_an_undefined_flux_is_missing_and_no_eclipse(tpf, tmp_path, opened, scale, zero):
    row, flux = tpf.good[20], tpf["FLUX"].copy()
    flux[(row, *tpf.peak)] = np.nan
    stored = np.rint((flux - zero) / scale)
    tpf["FLUX"] = (stored * scale + zero).astype(np.float32)
    expected = load(tpf.write(tmp_path / "floats.fits"), PIPELINE)[0]
    tpf["FLUX"] = np.nan_to_num(stored, nan=-999).astype(np.int32)
    star = load(opened(written(tpf, tmp_path / "a.fits", "FLUX", TNULL=-999, TSCAL=scale, TZERO=zero)), PIPELINE)[0]
    assert star.missing[row]
    np.testing.assert_array_equal(star.pixels, expected.pixels)


@each_source
def test_an_undefined_cadence_number_follows_from_the_time(tpf, tmp_path, opened):
    numbers = tpf["CADENCENO"].copy()
    tpf["CADENCENO"][tpf.good[[0, 30, 31, -1]]] = 2**31 - 1
    star = load(opened(written(tpf, tmp_path / "a.fits", "CADENCENO", TNULL=2**31 - 1)))[0]
    np.testing.assert_array_equal(star.cadn, numbers)


@each_source
def test_an_undefined_quality_is_bad_but_invents_no_flags(tpf, tmp_path, opened):
    good = tpf.good
    assert not load(opened(written(tpf, tmp_path / "a.fits", "QUALITY", TNULL=0)))[0].bad[good].any()
    tpf["QUALITY"][good[:3]] = 999999
    star = load(opened(written(tpf, tmp_path / "b.fits", "QUALITY", TNULL=999999)))[0]
    assert list(np.flatnonzero(star.bad[good])) == [0, 1, 2]
    assert not star.quality[good].any()
    assert said(star.warnings, "QUALITY is undefined at 3 cadences")


@each_source
def test_a_blank_pixel_is_not_in_the_pipelines_aperture(tpf, tmp_path, opened):
    expected = tpf.aperture & 2 > 0
    tpf.aperture[0], tpf.aperture_header["BLANK"] = -1, -1
    assert not expected[0].any()
    np.testing.assert_array_equal(load(opened(tpf.write(tmp_path / "a.fits")), PIPELINE)[0].stamp.aperture, expected)


def packed(path, method="RICE_1"):
    """As fpack leaves it: each image as a table of compressed tiles, and the tables as they were."""
    with fits.open(path) as hdus:
        for i, hdu in enumerate(hdus):
            if isinstance(hdu, fits.ImageHDU) and hdu.data is not None:
                hdus[i] = fits.CompImageHDU(hdu.data.astype(np.int32), hdu.header, compression_type=method)
        hdus.writeto(f"{path}.fz")
    return path.with_name(f"{path.name}.fz")


@pytest.mark.parametrize("method", ["RICE_1", "GZIP_1"])
def test_a_compressed_aperture_is_read(tpf, tmp_path, method):
    plain = tpf.write(tmp_path / "a.fits")
    star = load(packed(plain, method), PIPELINE)[0]
    np.testing.assert_array_equal(star.stamp.aperture, tpf.aperture & 2 > 0)
    assert star.warnings == []
    assert result_name(star.path) == result_name(plain)


def test_a_compressed_result_opens(fitted, tmp_path):
    star = everest.Everest(packed(fitted.write(tmp_path / "a.fits")))
    np.testing.assert_array_equal(star.aperture, fitted.aperture)
    np.testing.assert_array_equal(star.flux, fitted.flux)


def test_damaged_tiles_and_compressed_tables_are_named(tpf, tmp_path):
    path = packed(tpf.write(tmp_path / "a.fits"))
    path.write_bytes(path.read_bytes().replace(b"RICE_1", b"GZIP_1"))
    with pytest.raises(everest.InputError, match="fpack compressed cannot be unpacked"):
        read(path)
    tpf.header["ZTABLE"] = True
    with pytest.raises(everest.InputError, match="'fpack -table'.*Run funpack"):
        read(tpf.write(tmp_path / "b.fits"))


def test_a_folder_offers_compressed_files_but_no_star_twice(tpf, tmp_path):
    shutil.copy(packed(tpf.write(tmp_path / "a.fits")), tmp_path / "b.fits.fz")
    assert [entry.path.name for entry in index_folder(tmp_path)] == ["a.fits", "b.fits.fz"]
