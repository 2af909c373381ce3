"""Kepler and TESS: their times, flags, saturation, segments, CDPP, neighbours and cutouts."""

import copy
import pickle
from dataclasses import replace

import lightkurve
import numpy as np
import pytest
from astropy.io import fits

import everest_native as everest
from everest_native._base.missions import K2
from everest_native._io.wcs import catalogue_position
from everest_native._model import neighbors
from everest_native._model.loading import load, read
from everest_native._model.options import parse_bitmask
from everest_native._pixels.aperture import parse_aperture
from everest_native._sim import Companion, Field, Star, signals, simulate

from support.tpf_edits import Tpf, depth_kept, run, said, scatter, usable

KEPLER = Field(seed=4, cadences=400, mission="Kepler", campaign=4)
TESS = Field(seed=4, cadences=400, mission="TESS", campaign=15, sky=150.0, well_depth=6.02 * 101_000)
BOTH = pytest.mark.parametrize("field", [KEPLER, TESS], ids=["Kepler", "TESS"])


@pytest.mark.parametrize(("field", "offset"), [(KEPLER, 2454833), (TESS, 2457000)], ids=["Kepler", "TESS"])
def test_absolute_times(tmp_path, field, offset):
    sim = simulate(field, Star(1234567, 12.0))
    bjd = sim.time + offset
    star = run(sim.write(tmp_path), planets=[(bjd[50], 20.0, 0.1)], pld_order=1)
    np.testing.assert_array_equal(star.transitmask, range(48, 53))
    np.testing.assert_allclose(star.to_lightkurve().time.tdb.jd[usable(star)], bjd[usable(star)], rtol=0, atol=1e-8)
    assert_dated(star.write(tmp_path / "star.fits"), star.time + offset)


def assert_dated(path, bjd):
    for curve in (everest.Everest(path).to_lightkurve(), lightkurve.read(path)):
        assert len(curve) > 0.9 * len(bjd)
        assert np.abs(curve.time.tdb.jd[:, None] - bjd).min(axis=1).max() < 1e-8


@pytest.mark.parametrize(
    ("field", "masked"),
    [(KEPLER, [*range(1, 10), 11, 12, 13, 14, 16, 17]), (TESS, [*range(1, 9), 10, 13, 15])],
    ids=["Kepler", "TESS"],
)
def test_quality_bits(tmp_path, field, masked):
    tpf = Tpf.simulated(Star(1234567, 12.0), replace(field, cadences=80))
    rows = tpf.good[:21]
    tpf["QUALITY"][rows] = 2 ** np.arange(21)
    path = tpf.write(tmp_path / "a.fits")
    assert list(1 + np.flatnonzero(load(path)[0].bad[rows])) == masked
    assert list(1 + np.flatnonzero(load(path, quality_bitmask=4096 + 2)[0].bad[rows])) == [2, 13]


@pytest.mark.parametrize("field", [Field(seed=4), KEPLER, TESS], ids=["K2", "Kepler", "TESS"])
def test_named_bitmasks_are_lightkurves(tmp_path, field):
    tpf = Tpf.simulated(Star(201234567, 12.0), replace(field, cadences=100))
    rows = tpf.good[:21]
    tpf["QUALITY"][rows] = 2 ** np.arange(21)
    path = tpf.write(tmp_path / "a.fits")
    for name in ("none", "default", "Hard", "hardest"):
        shown = lightkurve.read(path, quality_bitmask=name.lower()).quality_mask
        np.testing.assert_array_equal(load(path, quality_bitmask=parse_bitmask(name))[0].bad[rows], ~shown[rows])
    with pytest.raises(everest.InputError, match="quality_bitmask is 'soft', but .*'hard'"):
        run(path, quality_bitmask="soft")


@pytest.mark.parametrize(
    ("campaign", "release", "masked"),
    [
        (5, 7, True), (5, None, True), (14, 20, True), (92, 12, True), (2, 34, True), (19, 29, True),
        (2, 21, False), (5, 31, False), (112, 30, False), (15, 22, False), (18, None, False),
    ],
)  # fmt: skip
def test_k2_bit_16_counts_where_the_missions_pipeline_went_by_it(tmp_path, campaign, release, masked):
    tpf = Tpf.simulated(Star(201234567, 12.0, shape=(5, 5)), Field(seed=4, cadences=80))
    tpf.primary.update(CAMPAIGN=campaign, DATA_REL=release)
    rows = tpf.good[:2]
    tpf["QUALITY"][rows] = [32768, 32768 + 4]
    path = tpf.write(tmp_path / "a.fits")
    assert list(load(path)[0].bad[rows]) == [masked, True]
    assert load(path, quality_bitmask=32768)[0].bad[rows].all()


def test_keplers_release_25_is_not_k2s(real):
    assert load(real("006922244"))[0].target.bad_bits & 32768


def test_the_real_cadences_with_bit_16_alone_are_kept_and_lie_among_the_rest(real):
    star = run(real("211983544"))
    alone = (star.quality & K2.bad_bits == 32768) & np.isfinite(star.flux)
    assert alone.sum() > 20
    assert usable(star)[alone].all()
    rest = np.flatnonzero(usable(star) & ~alone)

    def departures(rows):
        """From the four other cadences on either side."""
        return [star.flux[r] - np.median(star.flux[np.r_[rest[rest < r][-4:], rest[rest > r][:4]]]) for r in rows]

    assert np.abs(departures(np.flatnonzero(alone))).max() < 4 * scatter(np.array(departures(rest)))


def test_a_pickled_mission_gains_the_fields_that_it_lacked():
    old = copy.copy(K2)
    del vars(old)["named_bitmasks"]
    assert vars(pickle.loads(pickle.dumps(old))) == vars(K2)


@pytest.mark.parametrize(("magnitude", "saturated"), [(5.5, True), (7.8, False)])
def test_tess_saturation(tmp_path, magnitude, saturated):
    sim = simulate(TESS, Star(1234567, magnitude, signals.eclipsing_binary(1712.0, 1.7, 0.2, 0.1)))
    star = run(sim.write(tmp_path))
    assert star.saturated == saturated
    assert depth_kept(star, sim.truth) == pytest.approx(1, abs=0.03)


@BOTH
def test_segments_end_at_gaps(tmp_path, field):
    field = replace(field, cadences=3000, gaps=[(1300, 1379)])
    star = run(simulate(field, Star(1234567, 12.0, shape=(5, 5))).write(tmp_path), pld_order=1)
    assert any(1299 <= row <= 1379 for row in star.breakpoints)


@pytest.mark.parametrize("minutes", [30, 10, 2])
def test_cdpp_is_for_six_hours_at_any_cadence(minutes):
    count = 500 * 30 // minutes
    pixels = np.random.default_rng(0).normal(1e4, 10, (count, 1))
    time = 1711 + np.arange(count) * minutes / 1440
    star = run(time, pixels, 10, mission="TESS", pld_order=1, call=everest.detrend_arrays)
    # The filter and the short windows take about a tenth off white noise.
    assert star.cdpp == pytest.approx(0.92 * 1000 / np.sqrt(390 / minutes), rel=0.1)


@pytest.mark.parametrize(
    ("field", "magnitude", "elsewhere"),
    [(KEPLER, 12.0, {"MODULE": 3}), (TESS, 9.0, {"CAMERA": 1}), (TESS, 9.0, {"CCD": 4})],
    ids=["module", "camera", "ccd"],
)
def test_neighbours_come_from_the_same_detector_and_season(tmp_path, field, magnitude, elsewhere):
    changes = [{}, {}, {}, elsewhere, elsewhere, {field.instrument.season_key: 9}]
    for number, keywords in enumerate(changes, 1):
        tpf = Tpf.simulated(Star(number, magnitude, shape=(9, 9)), replace(field, cadences=50))
        assert all(tpf.primary[key] != value for key, value in keywords.items())
        tpf.primary.update(keywords)
        tpf.write(tmp_path / f"{number}.fits")
    star = load(tmp_path / "1.fits")[0]
    chosen = [neighbor.target.id for neighbor in neighbors.choose(star, neighbors.Folder(tmp_path), 10, 0)]
    assert (set(chosen[:2]), set(chosen[2:])) == ({2, 3}, {4, 5})


def cutout(star):
    """As TESScut writes it: the sky left in, and no ID, magnitude, cadence numbers or pipeline aperture."""
    tpf = Tpf.simulated(star, replace(TESS, subtract_sky=False))
    tpf.primary.update(TICID="", TESSMAG=0.0)
    tpf.header["BACKAPP"] = 0.0
    tpf["CADENCENO"][:], tpf.aperture[:] = 0, 1
    tpf["FLUX"] += 400 * np.exp(-np.arange(400) / 30)[:, None, None]  # the Earth's light
    return tpf


def test_tesscut_cutouts(tmp_path):
    signal = signals.transit(1712.5, 2.3, 0.15, 0.02)
    tpf = cutout(Star(1, 11.0, signal, (13, 13), [Companion(4, 4, -1)]))
    tpf["FLUX"][:, :, :2] = 0  # beyond the CCD's edge
    path = tpf.write(tmp_path / "target.fits")
    tpf.primary["RA_OBJ"] += 0.002  # the same star, asked for by other coordinates
    tpf.write(tmp_path / "again.fits")
    cutout(Star(2, 9.0)).write(tmp_path / "other.fits")
    star = run(path, neighbors=10, planets=[(1712.5, 2.3, 0.2)])
    assert (star.model, star.neighbors) == ("nPLD", [2])
    assert np.nanmedian(star.flux) == pytest.approx(2.4e3 * 10**0.4, rel=0.07)
    assert depth_kept(star, tpf.sim.truth) == pytest.approx(1, abs=0.05)


def test_a_cutout_whose_star_is_not_where_it_was_asked_for(tmp_path):
    tpf = cutout(Star(1, 11.0)).move_wcs(1.3, 0)
    star = load(tpf.write(tmp_path / "a.fits"))[0]
    assert said(star.warnings, "pixels from a brighter star")
    assert star.stamp.crowding < 0.2
    around = np.zeros(tpf.image.shape, bool)
    around[tuple(slice(at - 1, at + 2) for at in tpf.peak)] = True
    assert load(tmp_path / "a.fits", parse_aperture(around))[0].stamp.crowding > 0.95


def test_kepler_8_keeps_its_depth_and_gains_no_noise(real):
    t0, period, duration = 2454954.11931, 3.5224991, 0.17  # the mask has half an hour to spare
    star = run(real("006922244"), model="rPLD")
    phase = (star.time + 2454833 - t0 + period / 2) % period - period / 2

    def depth(flux):
        """The mean over the transits, each against a line through the half day around it."""
        found, epochs = [], np.rint((star.time - phase + 2454833 - t0) / period)
        for epoch in np.unique(epochs):
            near = usable(star) & (epochs == epoch) & (np.abs(phase) < 0.3)
            inside, outside = near & (np.abs(phase) < 0.04), near & (np.abs(phase) > duration / 2)
            if inside.sum() >= 3 and outside.sum() >= 15:
                line = np.polyfit(phase[outside], flux[outside], 1)
                found.append(1 - np.mean(flux[inside] / np.polyval(line, phase[inside])))
        return np.mean(found)

    assert depth(star.fraw) == pytest.approx(0.009, rel=0.1)
    assert depth(star.flux) == pytest.approx(depth(star.fraw), rel=0.02)
    assert star.cdpp <= star.cdppr
    assert star._record.photometry.warnings == []
    assert len(star.breakpoints) > 1


def test_real_tess_pixel_file(real, tmp_path):
    star = run(real("tpf1"), model="rPLD")
    assert star.id == 273589987
    assert star.aperture[5, 5]
    assert not star.aperture[2, 7]  # the next star
    # The star has moved a third of a pixel since the catalogue's epoch, and the mission's WCS follows it.
    assert catalogue_position(read(real("tpf1"))) == pytest.approx((5.04, 5.38), abs=0.01)
    assert_dated(star.write(tmp_path / "star.fits"), fits.getdata(real("tpf1"), 1)["TIME"] + 2457000)


def test_real_cutouts(real):
    bright = run(real("6x6_astrocut"), model="rPLD")  # pi Mensae, whose full pixels read 101,000 to 105,000 e-/s
    assert bright._record.photometry.stamp.saturated_columns == (2, 3)
    assert said(bright.warnings, "bleed trail leaves the stamp")
    single = run(real("1x1"), model="rPLD", pld_order=1)
    assert len(single.flux) == 1289
    assert said(single.warnings, "too small to measure it")
