"""What astropy does not promise by itself: every digit, equal bytes, one copy in memory, and long strings declared."""

import copy
import errno
import io
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import example, given
from hypothesis import strategies as st

from everest_native._base.former_warnings import with_codes
from everest_native._io import fits_writer
from everest_native._io.fits_writer import primary_hdu, table_hdu, write_hdus


@given(st.floats(allow_nan=False, allow_infinity=False))
@example(-1.2345678901234567e-100)
def test_header_floats_keep_every_digit(tmp_path, number):
    entries = [("SHORT", number, "a comment " * 9), ("LAMB10001", number, ""), ("UNKNOWN", np.float32("nan"), "")]
    write_hdus([primary_hdu(entries), table_hdu("T", [("A", np.zeros(1), None)], entries)], tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as hdus:
        for hdu in hdus:
            assert (hdu.header["SHORT"], hdu.header["LAMB10001"], "UNKNOWN" in hdu.header) == (number, number, False)


@pytest.mark.parametrize("ending", ["fits", "fits.gz"])
def test_equal_stars_give_equal_bytes_under_any_name(fitted, tmp_path, ending):
    first, second = (copy.deepcopy(fitted).write(tmp_path / f"{name}.{ending}").read_bytes() for name in "ab")
    assert first == second
    assert ending == "fits" or first[4:8] == bytes(4)  # gzip's time stamp


def test_a_header_with_a_long_string_declares_the_convention(fitted, tmp_path):
    star = copy.deepcopy(fitted)
    star._record.warnings = with_codes(["long " * 40])
    with fits.open(star.write(tmp_path / "a.fits")) as hdus:
        assert [hdu.name for hdu in hdus if "CONTINUE" in hdu.header.tostring().replace("in CONTINUE", "")] == [
            "ARRAYS"
        ]
        assert hdus["ARRAYS"].header["LONGSTRN"] == "OGIP 1.0"


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_a_large_table_is_copied_only_once(tmp_path, name):
    def write(array):
        write_hdus([primary_hdu([]), table_hdu("T", [("A", array, "e-/s")])], tmp_path / name)

    pixels = np.random.default_rng(0).normal(size=(20_000, 60))
    write(pixels[:2])  # astropy imports more of itself
    tracemalloc.start()
    try:
        write(pixels)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * pixels.nbytes
    np.testing.assert_array_equal(fits.getdata(tmp_path / name)["A"], pixels)


def test_a_full_disk_keeps_its_errno(tmp_path, monkeypatch):
    """A campaign tells a full disk from a bad star by it."""

    class Small(io.BytesIO):
        def write(self, data):
            if self.tell() + len(data) > 10_000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    monkeypatch.setattr(fits_writer, "replacing", lambda path: nullcontext(Small()))
    with pytest.raises(OSError, match="No space") as caught:
        write_hdus([primary_hdu([]), table_hdu("T", [("A", np.zeros(5000), None)])], tmp_path / "a.fits")
    assert caught.value.errno == errno.ENOSPC
