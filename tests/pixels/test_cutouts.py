"""TESS files as the archive delivers them: times, the CCD's edge, moving stars, magnitudes, the sky, and names."""

import csv

import lightkurve
import numpy as np
import pytest
from astropy import constants, units
from astropy.coordinates import SkyCoord, get_body_barycentric
from astropy.table import Table
from astropy.time import Time

import everest_native as everest
from everest_native._io.names import position_name
from everest_native._model.loading import load
from everest_native._model.neighbor_vectors import prepare, vectors
from everest_native._sim import Field, Star

from support import cutouts
from support.cutouts import Light
from support.tpf_edits import Tpf, run

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning", "ignore::astropy.wcs.FITSFixedWarning")
BRIGHT = "92583560"


def codes(star):
    return [each.code for each in star.warnings]


def loaded(tpf, tmp_path, **options):
    return load(tpf.write(tmp_path / "edited.fits"), **options).star


def level(star):
    return np.median(star.pixels[star.usable].sum(axis=1))


@pytest.fixture
def cutout(real):
    return Tpf.read(real(BRIGHT))


def test_times_are_the_targets_own(cutout, tmp_path):
    star, clock = loaded(cutout, tmp_path), cutout["TIME"] - cutout["TIMECORR"].astype(float)
    earth = get_body_barycentric("earth", Time(2457000, clock[::97], format="jd", scale="tdb"), "builtin")
    towards = SkyCoord(cutout.primary["RA_OBJ"], cutout.primary["DEC_OBJ"], unit="deg").cartesian
    right = clock[::97] + (earth.dot(towards) / constants.c).to_value(units.day)
    assert np.abs(star.time[::97] - right).max() < 0.1 / 86400
    assert 31 < 86400 * np.median(star.time - cutout["TIME"]) < 44
    assert np.abs(star.clock - clock).max() < 0.1 / 86400
    # A file that has been corrected already is not corrected twice.
    cutout["TIME"], cutout["TIMECORR"] = star.time, star.time - clock
    assert np.abs(loaded(cutout, tmp_path).time - star.time).max() < 0.1 / 86400


def test_a_mission_file_keeps_its_times(real):
    np.testing.assert_array_equal(load(real("tpf1")).star.time, Tpf.read(real("tpf1"))["TIME"])


def test_without_timecorr_the_times_stay_and_a_warning_says_so(cutout, tmp_path):
    star = loaded(cutout.drop("TIMECORR"), tmp_path)
    np.testing.assert_array_equal(star.time, cutout["TIME"])
    assert "times_uncorrected" in codes(star)


def test_neighbours_across_the_ccd_are_matched_frame_by_frame(cutout, tmp_path):
    """In frames of 200 s, two stars' barycentric times can be nearer to each other's next frame."""
    cutout["TIME"], stars = 1520 + np.arange(len(cutout["TIME"])) * 200 / 86400, []
    cutout["QUALITY"][:] = 0
    middle = SkyCoord(cutout.primary["RA_OBJ"], cutout.primary["DEC_OBJ"], unit="deg")
    cutout["TIMECORR"][:] = 0.00203
    for angle in (0, 180):
        moved = cutout.copy().without_wcs()
        corner = middle.directional_offset_by(angle * units.deg, 8 * units.deg)
        moved.primary.update(RA_OBJ=corner.ra.deg, DEC_OBJ=corner.dec.deg)
        stars.append(moved.write(tmp_path / f"{angle}.fits"))
    star, other = load(stars[0]).star, prepare(stars[1])
    rows = np.searchsorted(star.clock, other.clock - 1e-5)
    assert 86400 * np.median(np.abs(star.time[rows] - other.time)) > 100
    np.testing.assert_array_equal(vectors(star, [other])[rows], other.fractions)


@pytest.mark.parametrize("known", ["position and level", "position", "level"])
@pytest.mark.parametrize("edge", [np.s_[:, :, :2], np.s_[:, -2:, :]], ids=["first columns", "last rows"])
def test_pixels_beyond_the_ccd_are_left_out(cutout, tmp_path, known, edge):
    without = cutout.copy()
    without["FLUX"][edge] = np.nan
    cutout["FLUX"][edge] = np.random.default_rng(0).normal(
        0 if "level" in known else 40, 0.3, cutout["FLUX"][edge].shape
    )
    if "position" in known:
        cutout.header.update({"1CRV5P": 43} if edge[2].stop else {"2CRV5P": 2043})
    star = loaded(cutout, tmp_path)
    assert "beyond_ccd_edge" in codes(star)
    np.testing.assert_array_equal(star.pixels, loaded(without, tmp_path).pixels)


def test_no_edge_is_seen_in_a_wrong_origin_or_a_subtracted_sky(cutout, real, tmp_path):
    cutout.header.update({"1CRV5P": 0, "2CRV5P": 0})
    cutout["FLUX"] -= np.median(cutout["FLUX"], axis=(1, 2), keepdims=True)
    assert "beyond_ccd_edge" not in codes(loaded(cutout, tmp_path)) + codes(load(real("107.27")).star)


def test_a_lone_star_beside_an_empty_position_is_taken_with_a_warning(cutout, tmp_path):
    right, star = loaded(cutout, tmp_path), loaded(cutout.move_wcs(0, -1.2), tmp_path)
    assert codes(star) == ["target_displaced"]
    assert (star.stamp.crowding, level(star)) == pytest.approx((right.stamp.crowding, level(right)), rel=0.05)
    faint = loaded(cutout, tmp_path, host=everest.Host(magnitude=17))
    assert codes(faint) == ["target_not_detected"]


def test_a_proper_motion_moves_the_position(cutout, tmp_path):
    right, motion = loaded(cutout, tmp_path), (1500.0, -2000.0)
    moved = loaded(cutout, tmp_path, host=everest.Host(proper_motion=motion))  # asked for where it is now
    assert codes(moved) == ["target_displaced"]
    now = SkyCoord(cutout.primary["RA_OBJ"], cutout.primary["DEC_OBJ"], unit="deg")
    then = now.spherical_offsets_by(*(-19.12 * np.array(motion) * units.mas))
    cutout.primary.update(RA_OBJ=then.ra.deg, DEC_OBJ=then.dec.deg)
    star = loaded(cutout, tmp_path, host=everest.Host(proper_motion=motion))
    assert codes(star) == []
    assert star.stamp.position == pytest.approx(right.stamp.position, abs=0.01)
    assert level(star) == pytest.approx(level(moved), rel=0.05)


def test_a_magnitude_bounds_crowding(tmp_path):
    path = cutouts.cutout(Light(600), Light(2400, 0.1, 0.1)).write(tmp_path / "a.fits")
    host = everest.Host(magnitude=12 - 2.5 * np.log10(600 / 2400))
    star = run(path, host=host, pld_order=1)
    assert star.crowding == pytest.approx(0.2, abs=0.02)
    assert "brighter_than_catalogue" in codes(star)
    stored = everest.Everest(star.write(tmp_path / "stored.fits"))
    assert stored.crowding == star.crowding
    stored.host = everest.Host(magnitude=12 - 2.5 * np.log10(3000 / 2400))
    assert stored.crowding > 0.95
    assert run(stored.write(tmp_path / "again.fits"), host=host, pld_order=1).crowding == pytest.approx(star.crowding)


def test_no_real_cutout_shows_more_than_its_magnitude_allows(data):
    for row in Table.read(data / "tables/ic2391_tic.csv"):
        if row["TIC"] in (93268933, 93021329, 93549226, 93273279, 92475268):
            path = next(data.glob(f"tess-ic2391/TPF{row['TIC']}_*"))
            star = load(path, host=everest.Host(magnitude=row["Tmag"])).star
            allowed = 15_000 * 10 ** (0.4 * (10 - row["Tmag"])) / level(star)
            assert 0.4 * allowed < star.stamp.crowding < allowed + 0.1


def test_too_much_sky_is_put_back(real, tmp_path):
    tpf = Tpf.read(real("tpf1"))
    star = loaded(tpf, tmp_path)
    given = np.median(tpf["FLUX"][star.usable][:, star.stamp.aperture].sum(axis=1))
    assert (level(star) - given) / star.stamp.aperture.sum() == pytest.approx(28, abs=1.5)
    assert "background_corrected" in codes(star)
    tpf["FLUX"] += 28  # as the mission delivers it since sector 27
    later = loaded(tpf, tmp_path)
    assert "background_corrected" not in codes(later)
    assert level(later) == pytest.approx(level(star), rel=0.003)


def test_the_scattered_light_bit_counts_only_where_the_background_is_gone(cutout, real, tmp_path):
    for tpf, masked in ((cutout, False), (Tpf.read(real("tpf1")), True)):
        tpf["QUALITY"][50:60] = 4096
        assert loaded(tpf, tmp_path).bad[50:60].all() == masked
    stored = run(tpf.write(tmp_path / "a.fits"), pld_order=1).write(tmp_path / "stored.fits")
    assert not load(stored, quality_bitmask="none").star.bad[50:60].any()


def test_tica_and_constant_cutouts_are_refused(cutout, tmp_path):
    tica = cutout.copy()
    tica.primary["FFI_TYPE"] = "TICA"
    cutout["FLUX"][:] = cutout.image
    for tpf, cause in ((tica, "TICA"), (cutout, "all the same")):
        path = tpf.write(tmp_path / "a.fits")
        for source in (path, lightkurve.TessTargetPixelFile(path)):
            with pytest.raises(everest.InputError, match=cause):
                everest.detrend(source)


@pytest.mark.parametrize("name", [BRIGHT, "tpf1"])
def test_centroids_are_in_ccd_pixels_also_after_a_cutout_and_a_file(real, tmp_path, name):
    part = lightkurve.TessTargetPixelFile(real(name)).cutout(center=(5, 4), size=6)
    star = run(part, neighbors=0, pld_order=1)
    right = [np.median(each.value) for each in part.estimate_centroids(star.aperture)]
    for each in (star, everest.Everest(star.write(tmp_path / "a.fits"))):
        curve = each.to_lightkurve(good=True)
        assert [np.median(curve[key].value) for key in ("centroid_col", "centroid_row")] == pytest.approx(
            right, abs=0.1
        )


def test_keplers_proper_motion_is_in_arcseconds(tmp_path):
    """The mission has moved the WCS's reference point on by it, so the header's position is not to be used."""
    tpf = Tpf.simulated(Star(1234567, 12.0), Field(seed=4, cadences=100, mission="Kepler", campaign=4))
    right = loaded(tpf, tmp_path)
    tpf.primary.update(PMRA=0.0, PMDEC=1.2, DEC_OBJ=tpf.primary["DEC_OBJ"] - 12 / 3600)
    star = loaded(tpf, tmp_path)
    assert (codes(star), star.host.proper_motion) == (codes(right), (0, 1200))


def test_tess_has_its_own_limb_darkening_and_no_roll(real):
    star = run(real("93912319"), neighbors=0, pld_order=1)
    star.fit_transit(1520.0, 3.0, 0.1)
    assert star.transits[0].limb_darkening == (0.32, 0.23)
    assert "fast_variable" in codes(star)
    assert not any("roll" in each for each in star.warnings)


def test_a_position_gives_a_name():
    assert position_name("TESS", 84.29119, -80.46917) == "TESS J053709.88-802809.0"
    assert position_name("TESS", 359.9999999, 0.5) == "TESS J235959.99+003000.0"


@pytest.mark.parametrize(
    ("asked", "number", "name"),
    [
        ("TIC 261136679", 261136679, "TIC 261136679"),
        (261136679, 261136679, "TIC 261136679"),
        ("pi Men", None, "pi Men"),
        ("τ Cet", None, r"\u03c4 Cet"),
        ("84.29119, -80.46917", None, "TESS J053709.88-802809.0"),
    ],
)
def test_a_cutout_is_named_as_it_was_asked_for(real, tmp_path, asked, number, name):
    star = run(lightkurve.TessTargetPixelFile(real("84.291190"), targetid=asked), neighbors=0, pld_order=1)
    for each in (star, everest.Everest(star.write(tmp_path / "a.fits"))):
        assert (each.id, each.name) == (number, name)


def test_candidates_of_stars_without_numbers_can_be_fed_back(tmp_path):
    (tmp_path / "in").mkdir()
    dips = 1 - 0.01 * (cutouts.DAYS % 3.1 < 0.1)
    for number, called in enumerate(("", "=pi Men, b", "KIC 6922244"), 1):
        tpf = cutouts.cutout(Light(5000, signal=np.roll(dips, 40 * number)), number=number)
        tpf.primary.update(TICID="", OBJECT=called)
        tpf.write(tmp_path / "in" / f"{number}.fits")
    options = {"model": "rPLD", "pld_order": 1, "workers": 1}
    table = everest.campaign(tmp_path / "in", tmp_path / "out", search=True, **options)
    with (tmp_path / "out/candidates.csv").open() as stream:
        assert [row["id"] for row in csv.DictReader(stream) if row["signal"] == "1"] == list(table["id"])
    assert table["id"][0].startswith("TESS J")
    again = everest.campaign(tmp_path / "in", tmp_path / "again", planets=tmp_path / "out/candidates.csv", **options)
    assert min(again["planets"]) >= 1


def test_a_mask_may_have_either_length_and_a_slice_keeps_its_neighbours(real):
    tpf = lightkurve.TessTargetPixelFile(real(BRIGHT))
    star = run(tpf, neighbors=0, pld_order=1)
    assert len(tpf.time) < len(star.time)
    star.transitmask = np.abs(tpf.time.value - 1520.39) < 0.3  # with a momentum dump in it, which lightkurve hides
    np.testing.assert_array_equal(star.transitmask, np.flatnonzero(np.abs(star.time - 1520.39) < 0.3))
    masks = [np.abs(time - 1520.39) > 0.3 for time in (tpf.time.value, star.time)]
    short, full = (everest.EverestCorrector(tpf).correct(mask, neighbors=0, pld_order=1).flux for mask in masks)
    np.testing.assert_allclose(short, full, rtol=1e-9)
    assert len(run(tpf[100:600], neighbors=3, pld_order=1).neighbors) == 3
