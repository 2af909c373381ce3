"""Our reading of header cards, against astropy's."""

import gzip
import warnings

import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from everest_native._io.fits_reader import open_fits, peek
from everest_native._io.header import Header, comment, value


def assert_same(ours, theirs, keys):
    for key in set(keys) - {"", "COMMENT", "HISTORY", "CONTINUE"}:
        found, expected = value(ours, key), value(theirs, key)
        assert (key in ours, type(found), found) == (key in theirs, type(expected), expected), key
        if expected is not None:
            assert comment(ours, key) == comment(theirs, key), key


def test_every_card_of_the_real_files(data):
    paths = sorted(data.glob("*/*.fits*"))
    assert len(paths) > 15
    for path in paths:
        with open_fits(path) as reader, fits.open(path) as hdus:
            for hdu in hdus[:4]:
                assert_same(reader.header, hdu.header, [*hdu.header, "ABSENT"])
                reader.next_header()


KEYS = ["KEPMAG  ", "OBJECT  ", "DATE-OBS", "kepmag  ", " KEPMAG ", "KEPMAG= ", "CONTINUE", "HIERARCH OBJECT "]
VALUES = st.one_of(
    st.integers().map(str),
    st.floats().map(lambda x: repr(x).upper()),
    st.sampled_from(["T", "F", "", "1.5D3", "1e3", "+.5", "7.", "007", "(1, 2)", "''", "'it''s'", "'on&'", "'A.1: 2'"]),
    st.text("ab /'&=1", max_size=12).map("'{}'".format),
    st.text("TE1.- '/", max_size=6),
)
CARDS = st.tuples(
    st.sampled_from(KEYS[:3] * 5 + KEYS),
    st.sampled_from(["= ", "= ", "=      ", "=", "  "]),
    VALUES,
    st.sampled_from(["", " / [mag] a/b ", "/x", " / it's", " junk"]),
).map(lambda parts: "".join(parts).ljust(80)[:80])


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.lists(CARDS, max_size=4).map("".join))
def test_usual_and_malformed_cards(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # astropy's, about the malformed ones
        assert_same(Header(text), fits.Header.fromstring(text), ["KEPMAG", "OBJECT", "DATE-OBS"])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("cards", [1, 34, 35, 36, 80])
def test_peek_finds_the_end_in_any_block(tmp_path, pack, cards):
    text = fits.Header([("SIMPLE", True), *((f"K{i}", i) for i in range(cards))]).tostring().encode()
    (tmp_path / "whole").write_bytes(pack(text))
    (tmp_path / "cut").write_bytes(pack(text[:-2880]))
    assert list(peek(tmp_path / "whole")) == ["SIMPLE", *(f"K{i}" for i in range(cards))]
    assert list(peek(tmp_path / "cut") or ()) == []
