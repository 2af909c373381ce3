"""Joining seasons."""

import numpy as np
import pytest
from astropy.table import Table

import everest_native as everest
from everest_native._sim import Companion, Field, Star, signals

from support.tpf_edits import Tpf, run

T0, PERIOD, DURATION, DEPTH = 2457140.3, 1.7, 0.25, 0.03
OFFSETS = {"K2": 2454833, "TESS": 2457000}


@pytest.fixture(scope="module")
def observe(tmp_path_factory):
    def season(field, *companions, number=201000031, dec=20.0):
        signal = signals.transit(T0 - OFFSETS[field.mission], PERIOD, DURATION, DEPTH)
        tpf = Tpf.simulated(Star(number, 13 if field.mission == "K2" else 11, signal, (9, 9), companions), field)
        tpf.primary.update(RA_OBJ=130.0, DEC_OBJ=dec)
        for header, keys in ((tpf.header, ("1CRVL", "2CRVL")), (tpf.aperture_header, ("CRVAL1", "CRVAL2"))):
            for key in (key for key in header if key.startswith(keys) and not key.endswith("P")):
                header[key] = 130.0 if key.startswith(keys[0]) else dec
        return run(tpf.write(tmp_path_factory.mktemp("season") / "a.fits"), aperture="all", pld_order=2)

    return season


@pytest.fixture(scope="module")
def seasons(observe):
    return [
        observe(Field(cadences=400, mission="TESS", campaign=15), Companion(2, 1, 0), number=77),
        observe(Field(cadences=400, campaign=16), Companion(2.5, 0, 1)),
        observe(Field(cadences=400, campaign=5)),
    ]


def test_a_transit_has_one_depth_and_one_ephemeris_in_all_seasons(seasons):
    table = everest.stitch(seasons)
    assert len(table) == 1200
    assert np.all(np.diff(table["time"]) > 0)
    assert list(dict.fromkeys(zip(table["mission"], table["season"], strict=True))) == [
        ("K2", 5),
        ("K2", 16),
        ("TESS", 15),
    ]
    table = table[table["good"]]
    shape = signals.transit(T0, PERIOD, DURATION, DEPTH)(np.asarray(table["time"]))
    for season, share in ((5, 1.0), (16, 0.72), (15, 0.5)):
        rows = table["season"] == season
        assert table["crowding"][rows][0] == pytest.approx(share, abs=0.03)
        assert np.median(table["flux"][rows]) == pytest.approx(1)
        for name in ("flux", "flat"):
            assert np.polyfit(shape[rows], table[name][rows], 1)[0] == pytest.approx(1, abs=0.06)
    star, rows = seasons[0], table["season"] == 15
    for name in ("flux_err", "flat_err"):
        assert np.median(table[name][rows]) == pytest.approx(2 * np.nanmedian(star.flux_err / star.flux), rel=0.05)


def test_files_give_the_same_and_the_table_can_be_saved(seasons, tmp_path):
    paths = (star.write(tmp_path / f"{i}.fits") for i, star in enumerate(seasons[::-1]))
    everest.stitch(paths).write(tmp_path / "all.ecsv")
    table, saved = everest.stitch(seasons), Table.read(tmp_path / "all.ecsv")
    for name in table.colnames:
        np.testing.assert_array_equal(saved[name], table[name])
    assert saved.meta["target"] == table.meta["target"]


def test_where_cadences_overlap_only_the_shorter_is_good(observe, seasons):
    short = observe(Field(cadences=3000, campaign=5, short_cadence=True))
    with pytest.warns(everest.EverestWarning, match="a shorter cadence covers"):
        table = everest.stitch([seasons[2], short])
    long = table[table["exposure"] > 0.01]
    np.testing.assert_array_equal(long["good"], seasons[2].good & (seasons[2].time > short.time[-1] + 0.005))
    assert table["good"][table["exposure"] < 0.01].sum() == short.good.sum()


def test_an_unknown_share_is_warned_of_and_not_corrected():
    pixels = np.random.default_rng(0).normal(1e4, 10, (300, 4))
    star = run(2400 + np.arange(300) / 48, pixels, call=everest.detrend_arrays, model="rPLD")
    with pytest.warns(everest.EverestWarning, match="share of the light .* is unknown"):
        table = everest.stitch([star])
    np.testing.assert_allclose(table["flux"], star.flux / np.median(star.flux))
    assert (table["season"][0], table["crowding"][0]) == (-1, 1)


def test_refusals(observe, seasons, tmp_path):
    field = Field(cadences=100, campaign=6)
    cases = {
        "empty": [],
        "one.fits: no such file": "one.fits",
        "a season is a int": [5],
        "no such file": [tmp_path / "absent.fits"],
        "given twice": [seasons[1], seasons[1]],
        "201000031 and EPIC 201000032 are different": [seasons[2], observe(field, number=201000032)],
        "different stars, 360 arcseconds": [seasons[0], observe(field, dec=20.1)],
    }
    for cause, given in cases.items():
        with pytest.raises(everest.InputError, match=cause):
            everest.stitch(given)
