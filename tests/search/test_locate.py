"""Where a signal comes from, against where it was planted."""

from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import everest_native as everest
from everest_native._search.difference_image import Centroid
from everest_native._search.position import combined
from everest_native._sim import Companion, Field, Star, signals, simulate

from support.stored_stars import STORED

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(deep transits|crowded|blended|offset|left out of the fit):everest_native.EverestWarning"
)

SECTOR = Field(seed=2, cadences=900, mission="TESS", campaign=15)
PLANET = (1712.2, 2.3, 0.12)
BESIDE = np.array([-1.5, 2.0])  # rows and columns


def with_companion(folder, signal, own=None):
    """The aperture holds only the companion's wing. Also returns the companion's row and column, RA and Dec."""
    seen = simulate(SECTOR, Star(7, 11.0, own, (11, 11), [Companion(*BESIDE[::-1], 1.0, signal)]))
    path, place = seen.write(folder), seen.place.center[::-1] + BESIDE
    aperture = np.hypot(*(np.indices((11, 11)).T - seen.place.center[::-1]).T) < 1.3
    sky = WCS(fits.getheader(path, 2), fix=False).wcs_pix2world(*place[::-1], 0)
    return everest.detrend(path, model="rPLD", aperture=aperture, threads=1), place, sky


def test_eclipses_outside_the_aperture_are_found_on_the_stamp_and_the_sky(tmp_path):
    star, place, sky = with_companion(tmp_path, signals.transit(*PLANET, 0.2))
    assert not star.aperture[tuple(np.rint(place).astype(int))]
    found = star.locate(*PLANET)
    assert (found.row, found.column) == pytest.approx(tuple(place), abs=0.2)
    assert (found.ra, found.dec) == pytest.approx(tuple(map(float, sky)), abs=0.3 * 21 / 3600)
    assert found.offset == pytest.approx(2.5, abs=0.2)
    assert found.offset > 10 * found.offset_err
    assert np.unravel_index(np.nanargmax(found.image), (11, 11)) == pytest.approx(tuple(place), abs=0.75)
    assert everest.Everest(star.write(tmp_path / "saved.fits")).locate(*PLANET) == found


@pytest.mark.filterwarnings("ignore:.*varies by")
def test_each_of_two_waves_is_given_to_its_own_star(tmp_path):
    star, place, _ = with_companion(tmp_path, signals.contact_binary(0.62, 0.1), signals.spots(1.35, 0.01))
    theirs, ours = star.locate(period=0.62), star.locate(period=1.35)
    assert (theirs.row, theirs.column) == pytest.approx(tuple(place), abs=0.2)
    assert ours.offset < min(0.2, 3.5 * ours.offset_err)


@pytest.mark.parametrize("t0", [2309.0, 2312.73, 2318.87, 2325.4])
def test_a_lone_transit_stays_on_the_target_as_it_rolls(observe, t0):
    found = observe(signals.transit(t0, 1e3, 0.2, 5e-3)).locate(t0, duration=0.2)
    assert found.offset < 3.5 * found.offset_err < 1


def test_a_signal_that_is_absent_has_no_position(fitted):
    with pytest.warns(everest.EverestWarning, match="no position"):
        found = fitted.locate(2307.5, 2.1, 0.1)
    assert np.isnan([found.row, found.ra, found.offset]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give t0, period and duration"),
        ({"t0": 2307.5, "period": 2.0}, "give t0, period and duration"),
        ({"period": -1}, "period is -1"),
        ({"period": 50}, "these data show"),
        ({"t0": 2290.0, "duration": 0.1}, "no good cadence"),
    ],
)
def test_bad_arguments_are_named(fitted, arguments, message):
    with pytest.raises(everest.InputError, match=message):
        fitted.locate(**arguments)


def test_a_table_of_pixels_has_no_places(fitted):
    star = everest.detrend_arrays(fitted.time, fitted._record.photometry.pixels, fitted.fraw_err, model="rPLD")
    with pytest.raises(everest.InputError, match="needs an image"):
        star.locate(period=2.0)


def test_an_older_file_uses_its_aperture_and_says_so():
    star = everest.Everest(STORED / "format2_npld.fits.gz")
    with pytest.warns(everest.EverestWarning, match="only the aperture's pixels"):
        assert star.locate(2307.3, 1.9, 0.12).offset < 1
    with pytest.warns(everest.EverestWarning, match="only the aperture's pixels"):
        assert "A star outside the aperture is not ruled out" in star.search()[0].tests["position"].reason


def season(offset, error, turn=0.0):
    """One season's centroid, on a stamp that is turned by so many degrees."""
    cosine, sine = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    header = fits.Header(
        {"CDELT1": 1e-3, "CDELT2": 1e-3, "PC1_1": cosine, "PC1_2": -sine, "PC2_1": sine, "PC2_2": cosine}
    )
    star = SimpleNamespace(headers=SimpleNamespace(aperture=header))
    column, row = np.array([[cosine, sine], [-sine, cosine]]) @ offset
    return Centroid(star, np.zeros((1, 1)), np.array([row, column]), np.zeros(2), error**2 * np.eye(2))


def test_weak_offsets_of_turned_stamps_add_up():
    seasons = [season([0.5, 0.0], 0.25, 90 * quarter) for quarter in range(8)]
    assert seasons[0].significance == pytest.approx(2)
    assert (combined(seasons).offset, combined(seasons).significance) == pytest.approx((0.5, 2 * np.sqrt(8)))


def test_one_bad_season_does_not_decide():
    seasons = [season([0.0, 0.0], 0.2)] * 5 + [season([1.5, 0.0], 0.1)]
    assert combined(seasons).significance < 2


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_real_binaries_beside_the_target(real):
    """KIC 6804648's ephemeris is from the tutorial of contaminante (Hedges et al.)."""
    found = everest.detrend(real("006804648"), neighbors=0).locate(131.59767, 0.700606, 0.04)
    assert found.offset > 5 * found.offset_err > 0.5
    aperture = np.zeros((8, 8), bool)
    aperture[4:6, 3:5] = True
    assert everest.detrend(real("93269120"), aperture=aperture).search()[0].verdict == "off target"
