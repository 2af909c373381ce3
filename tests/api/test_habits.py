"""What users do by habit gives the right number, a warning or an error."""

import copy
import pickle

import lightkurve
import numpy as np
import pytest
from astropy.io import fits

import everest_native as everest
from everest_native._base.missions import K2, KEPLER, TESS
from everest_native._base.warnings import collecting_warnings
from everest_native._planets.ephemeris import Planet, place_epoch
from everest_native._sim import Star, signals, simulate

from support import reference
from support.stored_stars import STORED, public_contents

PLANET = Planet(2307.3, 1.37, 0.14)


@pytest.fixture
def star(fitted):
    return copy.deepcopy(fitted)


@pytest.mark.parametrize("kind", [int, float, np.uint8])
def test_zeros_and_ones_are_a_mask(star, kind):
    inside = PLANET.covers(star.time)
    for given in (inside, np.arange(5, 25)):
        star.transitmask = given.astype(kind)
        np.testing.assert_array_equal(star.transitmask, np.arange(600)[given])
    star.transitmask = [0, 1]
    assert list(star.transitmask) == [0, 1]


def test_what_is_no_mask_is_refused(star):
    inside = PLANET.covers(star.time)
    for wrong, message in [
        (star.time[inside], "a time or a fraction"),
        ([0.25, 0.5], "a time or a fraction"),
        ([3, np.nan], "NaN"),
        (inside[1:].astype(int), "has 599 such values"),
        (64 * inside, "flags or weights"),
    ]:
        with pytest.raises(everest.InputError, match=message):
            star.outmask = wrong
    star.badmask = star.cadn[inside]
    with pytest.raises(everest.InputError, match="badmask must hold row numbers from 0 to 599"):
        star.to_table()
    with pytest.raises(everest.InputError, match="a time or a fraction"):
        everest.detrend_arrays(*reference.toy(300)[:3], mask=np.full(300, 0.5))


@pytest.mark.parametrize(
    ("wrong", "message"), [((1.37, 2307.3, 0.14), "period first"), ((140.3, 1.37, 0.14), "another mission's system")]
)
def test_a_misread_ephemeris_is_warned_of_wherever_it_is_taken(star, field_files, tmp_path, wrong, message):
    for call in (
        lambda: everest.detrend(field_files[0], model="rPLD", pld_order=1, planets=[wrong]),
        lambda: star.mask_planet(*wrong),
        lambda: star.fit_transit(*wrong),
        lambda: star.plot_folded(*wrong[:2], path=tmp_path / "fold.png"),
    ):
        with pytest.warns(everest.EverestWarning) as heard:
            call()
        assert any(message in str(warning.message) for warning in heard)


@pytest.mark.parametrize(
    ("mission", "start", "t0", "period", "words"),
    [
        (K2, 2307, 2314.782, 10.792, None),
        (K2, 2307, 2200.0, 400.0, None),
        (K2, 2307, 2459500.0, 3.0, None),
        (K2, 2307, 2500.0, 3.0, "another mission"),
        (K2, 2307, 10.792, 2457147.782, "period first"),
        (KEPLER, 352, 121.1, 3.52, None),
        (KEPLER, 900, 140.0, 300.0, None),
        (KEPLER, 352, 3.52, 121.1, "period first"),
        (KEPLER, 352, 1700.0, 3.52, "another mission"),
        (TESS, 1517, 2900.0, 3.0, None),
        (TESS, 1517, 1520.0 + 2167, 3.0, "another mission"),
        (K2, 0, 5.0, 60.0, None),
    ],
)
def test_only_odd_epochs_get_a_warning(mission, start, t0, period, words):
    with collecting_warnings() as notes:
        place_epoch(Planet(t0, period, 0.1), mission, start + np.arange(75.0))
    assert [words in text for text in notes] == ([True] if words else [])


def test_no_result_shares_memory_with_the_star():
    star = everest.Everest(STORED / "format1_npld.fits.gz")
    before, flat = public_contents(star), star.flat
    editable = {"badmask", "nanmask", "outmask", "transitmask", "lam", "kernel_params", "breakpoints"}
    values = [getattr(star, name) for name in dir(star) if name[0] != "_" and name not in editable]
    arrays = [value for value in values if isinstance(value, np.ndarray)]
    lists = [value for value in values if isinstance(value, list)]
    assert len(arrays) >= 12
    assert len(lists) >= 4
    for table in (star.to_table(), star.to_lightkurve()):
        arrays += [np.asarray(table[name]) for name in table.colnames if name != "time"]
    for array in arrays:
        array *= False
    for items in lists:
        items.clear()
    assert public_contents(star) == before
    np.testing.assert_array_equal(star.flat, flat)


@pytest.mark.filterwarnings("ignore:.*Call compute")
@pytest.mark.parametrize("model", ["npld", "jpld"])
@pytest.mark.parametrize("breakpoints", [[200], [100, 220]])
def test_new_breakpoints_are_computed_and_written(tmp_path, model, breakpoints):
    star = everest.Everest(STORED / f"format1_{model}.fits.gz")
    star._record.cbv_breakpoints = None  # as in a file of the original
    star.breakpoints, star.lam = breakpoints, star.lam[[0] * (len(breakpoints) + 1)]
    assert list(everest.Everest(star.write(tmp_path / "early.fits")).breakpoints) == [*breakpoints, 319]
    star = pickle.loads(pickle.dumps(star))
    star.compute()
    again = everest.Everest(star.write(tmp_path / "star.fits"))
    assert public_contents(again) == public_contents(star)
    assert list(again.breakpoints) == [*breakpoints, 319]
    assert again._record.validation is None
    assert star.cbv is None or list(again._record.cbv_breakpoints) == [150, 319]
    again.compute()
    star.compute()  # each pass also refines the fitted transit's shape
    assert reference.ppm(again.flux, star.flux) < 0.05
    if len(breakpoints) == 2 and model == "npld":
        assert star.dvs(tmp_path / "dvs.pdf").stat().st_size > 0


def test_a_file_without_its_last_breakpoint_opens(tmp_path):
    with fits.open(STORED / "format1_npld.fits.gz") as hdus:
        del hdus[1].header["BRKPT02"]
        hdus.writeto(tmp_path / "star.fits")
    assert list(everest.Everest(tmp_path / "star.fits").breakpoints) == [150, 319]


def test_another_padding_is_kept_until_compute_warns_of_it(tmp_path):
    with fits.open(STORED / "format1_npld.fits.gz") as hdus:
        hdus[1].header["BPAD"] = 40
        hdus.writeto(tmp_path / "star.fits")
    star = everest.Everest(tmp_path / "star.fits")
    assert fits.getval(star.write(tmp_path / "same.fits"), "BPAD", 1) == 40
    with pytest.warns(everest.EverestWarning, match=r"40 cadences beyond each break \(BPAD\), and this one with 100"):
        star.compute()
    assert fits.getval(star.write(tmp_path / "new.fits"), "BPAD", 1) == 100


def test_a_result_file_keeps_its_planets_in_a_new_fit(star, tmp_path):
    star.transitmask = np.arange(200, 210)
    star.mask_planet(*PLANET)
    star.fit_transit(2308.0, 4.3, 0.1)
    path = star.write(tmp_path / "in" / "star.fits")
    again = everest.detrend(path, threads=1)
    assert again.planets == [PLANET, pytest.approx((2308.0, 4.3, 0.1204), abs=1e-4)]
    assert set(star.transitmask) < set(again.transitmask)
    refined = PLANET._replace(duration=0.1)
    assert everest.detrend(path, planets=[refined], threads=1).planets == [again.planets[1], refined]


def test_arrays_without_neighbours_and_one_pixel_are_warned_of():
    time, pixels, error, _ = reference.toy(400)
    with pytest.warns(everest.EverestWarning, match="rPLD is run instead of nPLD"):
        assert everest.detrend_arrays(time, pixels, error).model == "rPLD"
    with pytest.warns(everest.EverestWarning, match="one pixel.*left as it was|varies by") as heard:
        star = everest.detrend_arrays(time, pixels[:, 2:3], error, model="rPLD")
    assert any("one pixel" in str(warning.message) for warning in heard)
    assert not any("instead" in text for text in star.warnings)
    assert reference.ppm(star.flux, star.fraw) < 1


def test_the_correctors_cadence_mask_is_a_transit_mask(small_field, tmp_path):
    tpf = lightkurve.read(simulate(small_field, Star(201000001, 12.5, signals.transit(*PLANET, 2e-3))).write(tmp_path))
    inside = PLANET._replace(duration=0.17).covers(tpf.time.value)
    corrector = everest.EverestCorrector(tpf)
    curve = corrector.correct(cadence_mask=~inside, model="rPLD")
    np.testing.assert_array_equal(corrector.star.cadn[corrector.star.transitmask], tpf.cadenceno[inside])
    assert curve["good"][inside].mean() > 0.9
    found = corrector.star.fit_transit(*PLANET)
    assert found.depth == pytest.approx(2e-3, abs=3 * found.depth_err)
    assert found.depth_err < 1e-4
