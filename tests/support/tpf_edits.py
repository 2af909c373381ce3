"""Editing target pixel files for tests, and judging what comes of them."""

import copy
import re
import warnings

import numpy as np
import pytest
from astropy.io import fits

import everest_native as everest
from everest_native._io.fits_writer import table_rows
from everest_native._model.loading import load
from everest_native._pixels.aperture import parse_aperture
from everest_native._sim import Field, Star, simulate

ROWS = 400  # eight days: the fewest that give no warning about their number
FIELD = Field(seed=3, cadences=ROWS)
BRIEF = Field(seed=3, cadences=100)  # for tests that fit nothing
LAYOUT = re.compile(r"SIMPLE|EXTEND|XTENSION|BITPIX|NAXIS\d?|[PG]COUNT|TFIELDS|T(TYPE|FORM|DIM|UNIT|DISP|NULL)\d+")


class Tpf:
    """A pixel file's parts as plain arrays and headers."""

    def __init__(self, hdus):
        self.primary, self.header, self.aperture_header = (hdu.header for hdu in hdus[:3])
        table = hdus[1].data.view(np.ndarray)
        self.columns = {name: np.array(table[name]) for name in table.dtype.names if name != "RB_LEVEL"}
        self.aperture = np.array(hdus[2].data)

    @classmethod
    def read(cls, path):
        with fits.open(path) as hdus:
            return cls(hdus)

    @classmethod
    def simulated(cls, star, field=FIELD):
        sim = simulate(field, star)
        with sim.to_hdulist() as hdus:
            tpf = cls(hdus)
        tpf.sim = sim
        return tpf

    def __getitem__(self, name):
        return self.columns[name]

    def __setitem__(self, name, values):
        self.columns[name] = values

    def copy(self):
        other = copy.copy(self)
        other.columns, other.aperture = copy.deepcopy((self.columns, self.aperture))
        for name in ("primary", "header", "aperture_header"):
            setattr(other, name, fits.Header.fromstring(getattr(self, name).tostring()))
        return other

    def keep_rows(self, rows):
        self.columns = {name: column[rows] for name, column in self.columns.items()}
        return self

    def drop(self, *names):
        for name in names:
            self.columns.pop(name, None)
        return self

    def wcs_keys(self):
        """(header, keyword) for the sky coordinates of the table's images and of the aperture."""
        keys = [(self.header, key) for key in self.header if key[:1].isdigit()]
        return keys + [(self.aperture_header, key) for key in self.aperture_header if key[:2] in ("CR", "CD", "CT")]

    def without_wcs(self):
        for header, key in self.wcs_keys():
            del header[key]
        return self

    def move_wcs(self, columns, rows):
        for header, key in self.wcs_keys():
            if key.startswith(("1CRPX", "2CRPX")) or key in ("CRPIX1", "CRPIX2"):
                header[key] += columns if key.startswith(("1", "CRPIX1")) else rows
        return self

    def crop(self, rows, columns):
        """Keep these slices of the stamp."""
        self.columns = {n: c[:, rows, columns] if c.ndim == 3 else c for n, c in self.columns.items()}
        self.aperture = self.aperture[rows, columns]
        return self.move_wcs(-columns.start, -rows.start)

    @property
    def image(self):
        return np.nanmedian(self["FLUX"], axis=0)

    @property
    def peak(self):
        return tuple(int(i) for i in np.unravel_index(np.nanargmax(self.image), self.image.shape))

    @property
    def good(self):
        """The rows that have data and no flag."""
        return np.flatnonzero((self["QUALITY"] == 0) & np.isfinite(self["TIME"]))

    def multiply(self, factor):
        """Plant a signal in every pixel."""
        self["FLUX"] = self["FLUX"] * np.nan_to_num(factor, nan=1)[:, None, None].astype(np.float32)
        return self

    def write(self, path):
        """The headers are written as they are, however wrong a test has made them."""
        table = fits.BinTableHDU(table_rows([(name, column, None) for name, column in self.columns.items()]))
        hdus = [fits.PrimaryHDU(), table]
        if self.aperture is not None:
            hdus.append(fits.ImageHDU(self.aperture.astype(">f4" if self.aperture.dtype.kind == "f" else ">i4")))
        for hdu, header in zip(hdus, (self.primary, self.header, self.aperture_header), strict=False):
            hdu.header.remove("EXTNAME", ignore_missing=True)
            for card in header.cards:
                if not LAYOUT.fullmatch(card.keyword):
                    hdu.header.append(card, end=True)
        fits.HDUList(hdus).writeto(path, overwrite=True, output_verify="ignore")
        return path


@pytest.fixture
def measure(tmp_path):
    """measure(tpf) is the star as the fit would get it."""
    return lambda tpf, aperture="auto": load(tpf.write(tmp_path / "a.fits"), parse_aperture(aperture))[0]


@pytest.fixture(scope="module", params=["simulated", "real"])
def original(request):
    """Eight days of a K2 star. Tests edit the `tpf` fixture, which is a copy."""
    if request.param == "simulated":
        return Tpf.simulated(Star(201000011, 14.5, shape=(7, 8)))
    return Tpf.read(request.getfixturevalue("real")("211956421")).keep_rows(slice(ROWS))


@pytest.fixture(scope="module")
def clean(original, tmp_path_factory):
    return run(original.write(tmp_path_factory.mktemp("clean") / "clean.fits"))


@pytest.fixture
def tpf(original):
    return original.copy()


def run(*arguments, call=everest.detrend, **options):
    """De-trend on one thread, by default alone. Every warning that the star lists must have been issued."""
    if call is everest.detrend:
        options.setdefault("neighbors", 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", everest.EverestWarning)
        star = call(*arguments, threads=1, **options)
    issued = [str(w.message) for w in caught if w.category is everest.EverestWarning]
    assert all(any(note in message for message in issued) for note in star.warnings)
    return star


def said(notes, words):
    return any(words in note for note in notes)


def usable(star):
    keep = np.ones(len(star.time), bool)
    keep[star.badmask] = keep[star.nanmask] = False
    return keep


def scatter(values):
    return 1.4826 * np.median(np.abs(values - np.median(values)))


def depth_kept(star, truth):
    """The planted signal's size in the light curve, by least squares. 1 is all of it."""
    keep = usable(star)
    days = star.time[keep] - star.time.mean()
    design = np.column_stack([truth[keep] - 1, days**0, days])
    size, level, _ = np.linalg.lstsq(design, star.flux[keep], rcond=None)[0]
    return size / level
