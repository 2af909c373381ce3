"""Foreign light that is planted in simulated pixels, and stars' signals that must not be taken for it."""

import copy
import functools
import gzip
import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import everest_native as everest
from everest_native._base.missions import TESS
from everest_native._io.pixel_file import from_hdus
from everest_native._model.fit import fit
from everest_native._model.loading import load
from everest_native._model.neighbors import Regressors
from everest_native._model.options import Settings
from everest_native._pixels.aperture import AUTOMATIC
from everest_native._pixels.extract import extract
from everest_native._pixels.foreign.screen import screen
from everest_native._plots.curves import sort_cadences
from everest_native._sim import Companion, Field, Star, signals, simulate

from support.stored_stars import STORED

FIELD, STAR = Field(seed=3, cadences=1200), Star(201000007, 14.5, shape=(8, 9))
WHEN = 2319.3
ROWS, COLUMNS = np.indices(STAR.shape)


@functools.cache
def pixel_file(field=FIELD, star=STAR):
    return from_hdus(simulate(field, star).to_hdulist(), False)


def days(file):
    return np.nan_to_num(file.time - WHEN, nan=-99)[:, None, None]


def crossing(file, speed, light):
    down, across = ROWS - 3.7 - 0.6 * speed * days(file), COLUMNS - 4.2 - 0.8 * speed * days(file)
    return light * np.exp(-(down**2 + across**2) / 0.8) / (0.8 * np.pi)


def band(file):
    return 25 * np.exp(-((ROWS - 3.5 - 9 * days(file)) ** 2) / 5)


def dropout(file):
    brightest = np.nanmedian(file.flux, axis=0) == np.nanmedian(file.flux, axis=0).max()
    return -file.flux * brightest * (days(file) > 0) * (0.02 + 0.04 * np.exp(-np.abs(days(file)) / 0.3))


def searched(found):
    return screen(found.star, found.patch)


def with_light(file, light):
    """The star before the search, and how much the light adds to its aperture."""
    found = extract(replace(file, flux=file.flux + light), AUTOMATIC, None)
    return found, np.nan_to_num(light[:, found.star.stamp.aperture].sum(axis=1))


def check_flagged(found, added, words):
    """Every row that the light changes by its noise is flagged, and few others. Returns the warning."""
    star, after = found.star, searched(found)
    spoiled = np.flatnonzero(np.abs(added) > star.flux_err / np.sqrt(star.bin))
    assert set(spoiled) <= set(after.foreign)
    assert len(after.foreign) < 2 * len(spoiled) + 2
    assert after.pixels is star.pixels
    (text,) = after.warnings[len(star.warnings) :]
    assert words in text
    start, end, size = map(float, re.search(r"time (\S+) to (\S+),.* about (\S+)%", text).groups())
    assert start < WHEN < end
    peak = added[np.abs(added).argmax()] / np.nanmedian(star.pixels.sum(axis=1))
    assert size / 100 == pytest.approx(peak, rel=0.25)
    return text


@pytest.mark.parametrize(("speed", "light"), [(2.5, 300), (15, 200), (15, 20_000), (40, 600), (10, -200)])
def test_a_moving_source_is_flagged_and_measured(speed, light):
    file = pixel_file()
    text = check_flagged(*with_light(file, crossing(file, speed, light)), "asteroid" if light > 0 else "cross-talk")
    assert float(re.search(r"(\S+) pixels a day", text)[1]) == pytest.approx(speed, rel=0.1)


def test_a_rolling_band_is_flagged_but_not_in_tess():
    found, added = with_light(pixel_file(), band(pixel_file()))
    check_flagged(found, added, "rolling band")
    tess = replace(found.star.target, mission=TESS)
    assert screen(replace(found.star, target=tess), found.patch).foreign == ()


def test_short_cadence_is_searched_in_bins():
    file = pixel_file(Field(seed=3, cadences=22_000, short_cadence=True))
    check_flagged(*with_light(file, crossing(file, 20, 500)), "asteroid")


def test_a_source_that_misses_the_aperture_costs_no_rows():
    file = pixel_file(star=replace(STAR, shape=(15, 9)))
    rows, columns = np.indices((15, 9))
    found, added = with_light(file, 100 * np.exp(-((rows - 0.5) ** 2 + (columns - 4 - 15 * days(file)) ** 2)))
    assert added.max() < 1
    assert searched(found).foreign == ()


def test_rows_are_flagged_while_a_source_moves_the_measured_sky():
    file = pixel_file(replace(FIELD, subtract_sky=False))
    file = replace(file, flux=file.flux + 8.0 * (ROWS * 5 + COLUMNS * 3) % 40)  # an uneven ground, as among many stars
    clean, (found, added) = extract(file, AUTOMATIC, None).star, with_light(file, crossing(file, 6, 3000))
    star = found.star
    change = np.abs(np.nan_to_num(star.pixels.sum(axis=1) - clean.pixels.sum(axis=1)))
    assert np.any((change > 5 * star.flux_err) & (added < 0.1))
    assert set(np.flatnonzero(change > 2 * star.flux_err)) <= set(searched(found).foreign)


def test_a_dropout_is_corrected():
    file = pixel_file()
    found, added = with_light(file, dropout(file))
    star, after = found.star, searched(found)
    assert "lost" in after.warnings[-1]
    assert 0 < len(after.foreign) <= 3
    assert np.abs(star.time[list(after.foreign)] - WHEN).max() < 0.05
    left = np.nan_to_num(after.pixels.sum(axis=1) - star.pixels.sum(axis=1)) + added
    assert np.abs(np.delete(left, after.foreign)).max() < 0.15 * np.abs(added).max()


@pytest.mark.parametrize("duration", [0.4, 1.5])
def test_a_dip_in_one_pixel_that_ends_is_no_dropout(duration):
    """As an eclipse of a faint star on the stamp's edge may be."""
    file = pixel_file()
    found, _ = with_light(file, -200.0 * (dropout(file) < 0) * (days(file) < duration))
    assert searched(found).pixels is found.star.pixels


@pytest.mark.parametrize("depth", [0.05, 0.1])
@pytest.mark.parametrize("healing", [0.05, 0.2])
def test_a_loss_that_is_gone_within_a_day_is_not_corrected(healing, depth):
    """A pointing that the roll reaches only once looks like that, in a pixel on the star's flank."""
    file = pixel_file()
    loss = depth * (dropout(file) < 0) * np.exp(-np.abs(days(file)) / healing)
    found, _ = with_light(file, -file.flux * loss)
    assert searched(found).pixels is found.star.pixels


@pytest.mark.parametrize(
    "lone",
    [
        Star(201001032, 12.913, signals.transit(2307.196, 3.265, 0.07848, 0.01246)),
        Star(201001043, 14.237, signals.eclipsing_binary(2307.24, 2.538, 0.1042, 0.1873)),
    ],
    ids=["planet", "binary"],
)
def test_a_rare_pointing_is_no_dropout(lone):
    """This field's roll goes unusually far at time 2319.98."""
    file = from_hdus(simulate(Field(seed=41, cadences=1800), lone).to_hdulist(), False)
    found = extract(file, AUTOMATIC, None)
    star, after = found.star, searched(found)
    assert after.pixels is star.pixels
    assert (after.foreign, after.warnings) == ((), star.warnings)


def supernova(time):
    return 1 + 30 * np.clip((time - WHEN) / 3, 0, None) ** 2 * np.exp(-np.abs(time - WHEN) / 2)


def long_eclipse(time):
    return np.where(time > WHEN, 0.5, 1.0)


@pytest.mark.parametrize("offset", [None, (0.4, 0.3), (-2.0, 1.0), (1.0, 3.4)])
@pytest.mark.parametrize(
    "signal",
    [signals.flares([WHEN, WHEN + 3], [8, 0.3], 0.1), signals.transit(WHEN, 40, 0.5, 0.6), supernova, long_eclipse],
    ids=["flares", "eclipse", "supernova", "step"],
)
def test_a_star_that_varies_is_not_foreign(signal, offset):
    varying = {"companions": (Companion(*offset, 2.0, signal),)} if offset else {"signal": signal}
    found = extract(from_hdus(simulate(FIELD, replace(STAR, **varying)).to_hdulist(), False), AUTOMATIC, None)
    star, after = found.star, searched(found)
    assert found.patch is not None
    assert (after.foreign, after.warnings) == ((), star.warnings)


def test_arrays_are_searched_if_they_are_images():
    file = pixel_file()
    cube, quality = file.flux + crossing(file, 15, 500), file.quality
    options = {"flux_err": file.flux_err[:, 1:7, 1:8], "quality": quality, "pld_order": 1, "threads": 1}
    with pytest.warns(everest.EverestWarning, match="asteroid"):
        star = everest.detrend_arrays(file.time, cube[:, 1:7, 1:8], **options)
    assert np.abs(star.time[star.foreignmask] - WHEN).max() < 0.5
    options["flux_err"] = options["flux_err"].reshape(len(cube), -1)
    with warnings.catch_warnings():  # the asteroid stays, and may raise other warnings
        warnings.simplefilter("ignore", everest.EverestWarning)
        table = everest.detrend_arrays(file.time, cube[:, 1:7, 1:8].reshape(len(cube), -1), **options)
    assert not len(table.foreignmask)


def test_pixels_without_noise_or_with_gaps_do_no_harm():
    file = pixel_file()
    flux = file.flux + crossing(file, 15, 500)
    flux[:, 0, :3], flux[100:200, 7, 7], flux[:, 7, 0], flux[5, 0, 8] = 0, np.nan, flux[:, 7, 1], np.inf
    assert searched(extract(replace(file, flux=flux), AUTOMATIC, None)).foreign
    still = np.nanmedian(file.flux, axis=0) * (1 + 0.01 * np.sin(days(file)))
    assert not searched(extract(replace(file, flux=still), AUTOMATIC, None)).foreign


@pytest.fixture(scope="module")
def spoiled(tmp_path_factory):
    """A file with an asteroid and, five days before, a dropout; and its result."""
    file, hdus = pixel_file(), simulate(FIELD, STAR).to_hdulist()
    hdus[1].data["FLUX"] += crossing(file, 15, 2000) + dropout(replace(file, time=file.time + 5))
    path = tmp_path_factory.mktemp("foreign") / "star.fits"
    hdus.writeto(path)
    with pytest.warns(everest.EverestWarning, match="asteroid|sensitivity"):
        return path, everest.detrend(path, pld_order=2, threads=1)


def test_the_rows_are_left_out_of_the_fit_and_marked(spoiled):
    path, star = spoiled
    rows = star.foreignmask
    assert not star.good[rows].any()
    assert np.isfinite(star.flux[rows]).all()
    np.testing.assert_array_equal(np.flatnonzero(star.quality & 2**27), rows)
    np.testing.assert_array_equal(np.flatnonzero(sort_cadences(star._record).foreign), rows)
    np.testing.assert_array_equal(star.badmask, np.flatnonzero(load(path)[0].bad))
    smooth = np.convolve(star.flux[star.good & (np.abs(star.time - WHEN) < 1.5)], np.ones(6) / 6, "valid")
    assert np.ptp(smooth) < 0.005 * np.median(smooth)  # the asteroid has 10 % of the star's light


def test_a_result_file_keeps_them_and_is_not_corrected_twice(spoiled, tmp_path):
    star = spoiled[1]
    again = everest.Everest(star.write(tmp_path / "result.fits"))
    again.compute()
    with pytest.warns(everest.EverestWarning, match="asteroid|sensitivity"):
        anew = everest.detrend(tmp_path / "result.fits", pld_order=2, threads=1)
    for other in (again, anew):
        for name in ("foreignmask", "badmask", "quality", "fraw", "warnings"):
            np.testing.assert_array_equal(getattr(other, name), getattr(star, name))
        np.testing.assert_allclose(other.flux, star.flux, rtol=1e-7)


def test_the_mask_can_be_set(spoiled):
    star, twin = copy.deepcopy(spoiled[1]), copy.deepcopy(spoiled[1])
    star.foreignmask = (star.time > 2310) & (star.time < 2312)
    twin.foreignmask, twin.badmask = [], np.union1d(twin.badmask, star.foreignmask)
    star.compute()
    twin.compute()
    np.testing.assert_array_equal(star.flux, twin.flux)
    np.testing.assert_array_equal(star.badmask, spoiled[1].badmask)
    star.foreignmask = [len(star.time)]
    with pytest.raises(everest.InputError, match="foreignmask must hold row numbers"):
        star.compute()


def test_no_search_without_safeguards_or_for_a_neighbor(spoiled):
    loaded = load(spoiled[0])
    star = loaded.star
    record = fit(loaded, Regressors(np.zeros((len(star.time), 0)), []), (), Settings(pld_order=1, safeguards=False))
    assert not len(record.foreignmask)
    assert record.photometry.pixels is star.pixels
    assert load(spoiled[0], as_neighbor=True).patch is None


def test_an_older_pickle_has_no_foreign_rows():
    star = pickle.loads(gzip.decompress((STORED / "release0.1.2_npld.pickle.gz").read_bytes()))
    assert star.foreignmask.tolist() == []
    assert star.good.sum() == len(star.time) - len(np.union1d(star.badmask, star.nanmask))


def test_few_rows_of_real_stars_are_flagged(data):
    paths = [path for pattern in ("k2/*.fits*", "everest/*.fits", "kepler/*.gz") for path in data.glob(pattern)]
    stars = [searched(load(path)) for path in paths]
    assert sum(len(star.foreign) for star in stars) < 1e-3 * sum(len(star.time) for star in stars)
