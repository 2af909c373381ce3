"""Input that cannot be used: the error names the file, the cause and what to do. Limits. Safe writing."""

# ruff: noqa: F401, F811 - the fixtures are imported, and then named as arguments

import gzip
import os
import re
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import everest_native as everest
from everest_native._base.atomic import replacing
from everest_native._model.loading import load
from everest_native._sim import Field, Star, simulate

from support.tpf_edits import Tpf, original, run, said, tpf


def assert_refused(path, cause, **options):
    before = sorted(os.listdir(path.parent))
    with pytest.raises(everest.InputError, match=cause) as caught:
        run(path, **options)
    assert str(caught.value).startswith(f"{path}: ")
    assert re.search(r"\. [A-Z]\w+ \S", str(caught.value)), "a second sentence says what to do"
    assert sorted(os.listdir(path.parent)) == before


@pytest.mark.parametrize("zipped", [False, True])
def test_download_cut_short(tpf, tmp_path, zipped):
    content = tpf.write(tmp_path / "a.fits").read_bytes()
    content = gzip.compress(content, 1) if zipped else content
    for size in (5, 1000, 2880, 5760, 10_000, len(content) // 2, len(content) - 2880, len(content) - 3):
        (tmp_path / "a.fits").write_bytes(content[:size])
        assert_refused(tmp_path / "a.fits", "cut short")


def test_gzip_with_a_changed_byte(tpf, tmp_path):
    content = bytearray(gzip.compress(tpf.write(tmp_path / "a.fits").read_bytes(), 1))
    content[len(content) // 2] ^= 4
    (tmp_path / "a.fits").write_bytes(content)
    assert_refused(tmp_path / "a.fits", "damaged")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\n<!DOCTYPE html><html><title>504 Gateway Timeout</title></html>", "HTML page"),
        (gzip.compress(b"<html>404</html>", mtime=0), "HTML page"),
        (b"", "empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"time,flux\n1,2\n", "not a FITS file"),
    ],
    ids=["html", "gzipped html", "empty", "lfs", "csv"],
)
def test_not_fits(tmp_path, content, cause):
    (tmp_path / "a.fits").write_bytes(content)
    assert_refused(tmp_path / "a.fits", cause)


def test_not_a_file(tmp_path):
    assert_refused(tmp_path / "a.fits", "no such file")
    (tmp_path / "a.fits").mkdir()
    assert_refused(tmp_path / "a.fits", "folder")


def no_pixels(tpf):
    tpf.columns = {"TIME": tpf["TIME"], "FLUX": tpf["FLUX"].sum(axis=(1, 2))}


def everest_1(tpf):
    no_pixels(tpf)
    tpf["RAW_FLUX"], tpf.primary["VERSION"] = tpf["FLUX"], "1.0"


def only_noise(tpf):
    rng = np.random.default_rng(0)
    tpf["FLUX"] = rng.normal(0, 1.2, tpf["FLUX"].shape) + rng.normal(0, 2, tpf.image.shape)


def only_sky(tpf):
    only_noise(tpf)
    tpf["FLUX"] += 300
    tpf.header["BACKAPP"] = False


def other_telescope(tpf):
    tpf.primary["TELESCOP"] = tpf.primary["MISSION"] = "CHEOPS"
    del tpf.primary["CAMPAIGN"]


EDITS = {
    "without pixels": no_pixels,
    "EVEREST 1.0": everest_1,
    "all zero": lambda tpf: tpf["FLUX"].fill(0),
    "zero or NaN": lambda tpf: tpf["FLUX"].fill(np.nan),
    "no star in": only_noise,
    "is no star": only_sky,
    "too few cadences: 10": lambda tpf: tpf.keep_rows(slice(10)),
    "too few cadences: 0": lambda tpf: tpf.keep_rows(slice(0)),
    "too few cadences are usable": lambda tpf: tpf["QUALITY"].fill(4),
    "too few cadences have a time": lambda tpf: tpf["TIME"].fill(np.nan),
    "TIME is damaged or not in days": lambda tpf: np.multiply(tpf["TIME"] - 2306, 86400, out=tpf["TIME"]),
    "no TIME column": lambda tpf: tpf.drop("TIME"),
    "neither K2, Kepler nor TESS": other_telescope,
}


@pytest.mark.parametrize("cause", EDITS)
def test_nothing_to_measure(tpf, tmp_path, cause):
    EDITS[cause](tpf)
    assert_refused(tpf.write(tmp_path / "a.fits"), cause)


@pytest.mark.parametrize(
    ("star", "cause"),
    [
        ("211117077", "without pixels"),
        ("205905563", "EVEREST 1.0"),
        ("200071160", "all zero"),
        ("200006994", "no star"),
        ("011904151", "too few cadences: 10"),
    ],
)
def test_odd_archive_files(real, star, cause):
    assert_refused(real(star), cause)


def test_bad_apertures(tpf, tmp_path):
    path, image = tpf.write(tmp_path / "a.fits"), tpf.image
    assert_refused(path, r"shape \(3, 3\), but the stamp has", aperture=np.ones((3, 3), bool))
    assert_refused(path, "no pixels", aperture=np.zeros(image.shape, bool))
    assert_refused(path, "other than True and False", aperture=tpf.aperture)
    for aperture in ("round", None, [True, False], [["a"]]):
        with pytest.raises(everest.InputError, match="aperture"):
            run(path, aperture=aperture)
    tpf["FLUX"][:, 0, 0] = np.nan
    assert_refused(tpf.write(path), "no pixels with data", aperture=image == image[0, 0])


@pytest.mark.parametrize(
    ("planets", "cause"),
    [
        ([(2307, 2.0, 2.0)], "not shorter than its period"),
        ([(2307, 2.0, 1.95)], "too little to fit"),
        ([(2307, 1.0, 0.6), (2307.5, 1.0, 0.6)], "too little to fit"),
        ([(2307, -2.0, 0.1)], "period is -2, but must be a positive"),
        ([(np.nan, 2.0, 0.1)], "t0 is nan"),
        ([(2307, 2.0)], r"must be \(t0, period, duration\)"),
        ("b", "must be a list"),
    ],
)
def test_bad_planets(field_files, planets, cause):
    with pytest.raises(everest.InputError, match=f"{field_files[0].name}: .*{cause}"):
        run(field_files[0], planets=planets)


def test_t0_as_full_bjd_and_doubtful_planets(field_files):
    def masking(*planet):
        return run(field_files[0], planets=[planet], pld_order=1)

    star = masking(2454833 + 2307.5, 3.0, 0.2)
    np.testing.assert_array_equal(star.transitmask, np.flatnonzero(np.abs((star.time - 2306) % 3 - 1.5) < 0.1))
    assert not said(star.warnings, "planet")
    assert said(masking(2307.5, 10.0, 3.0).warnings, "If it is in hours, pass 0.125")
    assert said(masking(2307.5 + 4833, 3.0, 0.2).warnings, "give a full BJD")
    assert said(masking(2350.0, 100.0, 0.2).warnings, "masks nothing")


@pytest.mark.parametrize(
    ("shapes", "cause"),
    [
        ([(50, 1), (50, 4), (50,)], "time has shape"),
        ([(50,), (4, 50), (50,)], "pixels has shape"),
        ([(50,), (50,), (50,)], "pixels has shape"),
        ([(50,), (50, 4), (49,)], "flux_err has shape"),
        ([(5,), (5, 4), (5,)], "too few cadences"),
        ([(50,), (50, 2501), (50,)], "2,501 aperture pixels are past the limit of 2,500"),
        ([(600_001,), (600_001, 4), (1,)], "600,001 cadences are past the limit of 600,000"),
    ],
)
def test_bad_arrays(shapes, cause):
    with pytest.raises(everest.InputError, match=cause):
        everest.detrend_arrays(*(np.broadcast_to(1.0, shape) for shape in shapes))


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return simulate(Field(cadences=40), Star(201000015, 14.0, shape=(5, 5))).write(tmp_path_factory.mktemp("tiny"))


@given(st.data())
def test_a_garbled_file_is_read_or_refused(tiny, data):
    content = bytearray(tiny.read_bytes())
    cards = [m.start() for m in re.finditer(rb"[A-Z0-9_ ]{8}= ", content) if m.start() % 80 == 0]
    values = st.sampled_from([b"", b"0", b"-1", b"1E300", b"'x'", b"T", b"99999999999", b"(1,2)", b"\xff'", b"NAN"])
    for card, text in data.draw(st.lists(st.tuples(st.sampled_from(cards), values), min_size=1, max_size=12)):
        content[card + 10 : card + 80] = text.rjust(20).ljust(70)
    path = tiny.with_name("garbled.fits")
    path.write_bytes(content)
    try:
        star = load(path)[0]
    except everest.InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
    else:
        assert np.isfinite(star.pixels[star.usable]).all()
        assert np.isfinite(star.time).all()


def header_only(path, cadences, side):
    """A pixel file's headers, without the data that they promise."""
    columns = ["TFIELDS = 2", "TTYPE1  = 'TIME'", "TFORM1  = 'D'", "TTYPE2  = 'FLUX'"]
    columns += [f"TFORM2  = '{side**2}E'", f"TDIM2   = '({side},{side})'"]
    sizes = ["BITPIX  = 8", "NAXIS   = 2", f"NAXIS1  = {8 + 4 * side**2}", f"NAXIS2  = {cadences}"]
    hdus = [["SIMPLE  = T", "BITPIX  = 8", "NAXIS   = 0", "MISSION = 'K2'"], ["XTENSION= 'BINTABLE'", *sizes, *columns]]
    path.write_text("".join("".join(card.ljust(80) for card in [*hdu, "END"]).ljust(2880) for hdu in hdus))
    return str(path)


CAPPED = """
import resource, sys
import numpy as np
import everest_native as everest
with open("/proc/self/statm") as sizes:
    used = int(sizes.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2)
for path, aperture in zip(sys.argv[1:], ["auto"] * 4 + ["all", np.ones((60, 60))]):
    try:
        everest.detrend(path, aperture=aperture)
    except everest.InputError as error:
        print(error)
"""


def test_limits_are_enforced_from_the_header_under_a_memory_cap(tmp_path):
    cases = {
        "600,001 cadences are past the limit of 600,000": (600_001, 5),
        "251,001 pixels in the stamp are past the limit of 250,000": (100, 501),
        "bytes, unpacked, are past the limit of 8,589,934,592": (500_000, 100),
        "do not fit in memory" if sys.platform == "linux" else "cut short": (500_000, 20),
        "10,000 aperture pixels are past the limit of 2,500": (50_000, 100),
        "3,600 aperture pixels are past the limit of 2,500": (50_000, 60),
    }
    paths = [header_only(tmp_path / f"{i}.fits", *sizes) for i, sizes in enumerate(cases.values())]
    script = CAPPED if sys.platform == "linux" else re.sub(r"(?s)with open.*?\* 2\)\n", "", CAPPED)
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True)
    for line, path, cause in zip(done.stdout.splitlines(), paths, cases, strict=True):
        assert line.startswith(path)
        assert cause in line


def test_a_full_disk_leaves_the_earlier_file_whole(fitted, tmp_path):
    earlier = fitted.write(tmp_path / "star.fits").read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(earlier) // 2, limits[1]))
    try:
        with pytest.raises(everest.EverestError, match="star.fits: cannot write"):
            fitted.write(tmp_path / "star.fits")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"star.fits": earlier}


KILLED = """
import os, signal, sys
import everest_native as everest
star = everest.Everest(sys.argv[1])
star.cbv_num = 3
os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)
star.write(sys.argv[2])
"""


def test_a_kill_during_a_write_leaves_the_earlier_file_whole(fitted, tmp_path):
    paths = [fitted.write(tmp_path / name) for name in ("a.fits", "b.fits")]
    assert subprocess.run([sys.executable, "-c", KILLED, *paths]).returncode == -signal.SIGKILL
    assert paths[1].read_bytes() == paths[0].read_bytes()
    assert sorted(tmp_path.glob("*.fits")) == paths


def test_only_a_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path / "pipe", tmp_path):
        with pytest.raises(everest.EverestError, match="folder or a device"), replacing(path):
            pass
    assert (tmp_path / "pipe").is_fifo()
    (tmp_path / "link").symlink_to("file")
    with replacing(tmp_path / "link") as stream:
        stream.write(b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "file").read_bytes() == b"new"


def test_header_text_stays_text(tmp_path):
    tpf = Tpf.simulated(Star(201000016, 14.0))
    tpf.primary["OBJECT"] = tpf.primary["KEPLERID"] = tpf.primary["CAMPAIGN"] = "../../$x_{'=1+1"
    star = run(tpf.write(tmp_path / "a.fits"), pld_order=1)
    assert star.id is None
    again = everest.Everest(star.write(tmp_path / "b.fits"))
    assert again._record.photometry.headers.primary.get("OBJECT") == tpf.primary["OBJECT"]
    assert sorted(os.listdir(tmp_path)) == ["a.fits", "b.fits"]
