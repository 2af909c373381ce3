"""EPIC numbers as a source, against a loopback server."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from pypdf import PdfReader

import everest_native as everest
from everest_native._archive import published, surroundings
from everest_native._archive.client import Client
from everest_native._archive.target import open_star
from everest_native._cli import main
from everest_native._model.loading import load, open_record
from everest_native._pixels.aperture import parse_aperture
from everest_native._sim import Field, Star, write_field

from support.archive_server import HTML, VIZIER_ERROR, VOTABLE, k2sff_file, serving, unplug

TARGET, SHAPE = 201367065, (9, 11)
GOOD = list(range(201000001, 201000013))
FAINT, ELSEWHERE, COMPANION = 201000020, 201000021, 201000030
CADENCES = 320
QUICK = {"campaign": 5, "pld_order": 1, "threads": 1}


@pytest.fixture(scope="module")
def pixel_files(tmp_path_factory):
    stars = [Star(TARGET, 12.5, shape=SHAPE), Star(FAINT, 14.5), Star(ELSEWHERE, 12, module=7)]
    stars += [Star(epic, 12.9) for epic in GOOD]
    paths = write_field(tmp_path_factory.mktemp("archive"), Field(seed=1, cadences=CADENCES), stars, compress=True)
    return {star.id: path for star, path in zip(stars, paths, strict=True)}


@pytest.fixture(autouse=True)
def archive(monkeypatch, tmp_path, pixel_files):
    with serving(monkeypatch, tmp_path, pixel_files.values()) as archive:
        yield archive


@pytest.fixture
def mask():
    mask = np.zeros(SHAPE, bool)
    mask[2:7, 3:9] = True
    return mask


def add_source(archive, pixel_file, epic, magnitude, row, column):
    ra, dec = WCS(fits.getheader(pixel_file, "APERTURE")).wcs_pix2world(column, row, 0)
    archive.sources[epic] = magnitude, float(ra), float(dec)


def test_a_number_gives_what_its_files_give_and_the_same_offline(archive, pixel_files, mask, monkeypatch):
    archive.add_light_curve("k2sff", TARGET, 5, k2sff_file(TARGET, 5, mask))
    star = everest.detrend(TARGET, pld_order=1, threads=1)
    assert len(star.neighbors) == 10
    assert set(star.neighbors) < set(GOOD)
    assert len(list(Path("cache").rglob("pixels/c05/ktwo*"))) == 11
    np.testing.assert_array_equal(star.aperture, mask)
    np.testing.assert_array_equal(star.flux, everest.detrend(pixel_files[TARGET], aperture=mask, **QUICK).flux)
    archive.requests.clear()
    everest.detrend(TARGET, pld_order=1, threads=1)
    assert not archive.requests
    unplug(monkeypatch)
    np.testing.assert_array_equal(everest.detrend(f"EPIC {TARGET}", pld_order=1, threads=1).flux, star.flux)


def test_fetching_the_extras_prepares_for_use_offline(monkeypatch):
    everest.fetch(TARGET, extras=True)
    unplug(monkeypatch)
    star = everest.detrend(TARGET, pld_order=1, threads=1)  # that there is no K2SFF file is remembered too
    assert len(star.neighbors) == 10
    assert not star.warnings


def test_bad_neighbours_are_replaced(archive, pixel_files):
    crowded, gone, broken, kept = everest.detrend(TARGET, neighbors=4, **QUICK).neighbors
    shutil.rmtree("cache")
    archive.requests.clear()
    add_source(archive, pixel_files[crowded], COMPANION, 17.5, 3, 3)
    add_source(archive, pixel_files[kept], COMPANION + 1, 18.5, 3, 3)
    archive.faults = {f"ktwo{gone}": [404] * 2, f"ktwo{broken}": ["flip"] * 5}
    with pytest.warns(everest.EverestWarning, match="some neighbours could not be downloaded"):
        neighbors = everest.detrend(TARGET, neighbors=4, **QUICK).neighbors
    assert neighbors[0] == kept
    assert len(set(neighbors) & set(GOOD) - {crowded, gone, broken}) == 4
    assert not archive.count(f"ktwo{crowded}")


def test_a_passing_404_changes_neither_the_aperture_nor_the_neighbours(archive, mask):
    archive.add_light_curve("k2sff", TARGET, 5, k2sff_file(TARGET, 5, mask))
    usual = everest.detrend(TARGET, neighbors=2, **QUICK).neighbors
    shutil.rmtree("cache")
    archive.faults = {"k2sff": [404], f"ktwo{usual[0]}": [404]}
    star = everest.detrend(TARGET, neighbors=2, **QUICK)
    np.testing.assert_array_equal(star.aperture, mask)
    assert (star.neighbors, len(star.warnings), archive.waits) == (usual, 0, [2, 2])


def test_listed_neighbours_that_stay_missing_give_one_wait_and_one_warning(archive, monkeypatch):
    *gone, kept = everest.detrend(TARGET, neighbors=3, aperture="all", **QUICK).neighbors
    shutil.rmtree("cache")
    archive.faults = {f"ktwo{epic}": [404] * 2 for epic in gone}
    for cause in ("HTTP 404", "when it last answered"):
        with pytest.warns(everest.EverestWarning, match=f"were skipped: .*ktwo{gone[0]}.*{cause}"):
            star = everest.detrend(TARGET, neighbors=1, aperture="all", **QUICK)
        assert (star.neighbors, len(star.warnings), archive.waits) == ([kept], 1, [2])
        unplug(monkeypatch)


@pytest.mark.parametrize("lose", [Path.unlink, lambda path: path.write_bytes(b"")], ids=["deleted", "damaged"])
def test_a_k2sff_file_that_was_once_seen_is_missed(archive, mask, monkeypatch, lose):
    archive.add_light_curve("k2sff", TARGET, 5, k2sff_file(TARGET, 5, mask))
    everest.detrend(TARGET, model="rPLD", **QUICK)
    lose(*Path("cache").rglob("hlsp_k2sff*"))
    archive.faults["k2sff"] = [404] * 2
    with pytest.warns(everest.EverestWarning, match="K2SFF aperture cannot be downloaded.*gave that file before"):
        assert not np.array_equal(everest.detrend(TARGET, model="rPLD", **QUICK).aperture, mask)
    with monkeypatch.context() as offline:
        unplug(offline)
        with pytest.warns(everest.EverestWarning, match="K2SFF aperture cannot be downloaded"):
            everest.detrend(TARGET, model="rPLD", **QUICK)
    np.testing.assert_array_equal(everest.detrend(TARGET, model="rPLD", **QUICK).aperture, mask)


def test_a_star_that_k2sff_never_did_is_silent_and_waits_only_once(archive):
    for requests in (2, 3):
        assert not everest.detrend(TARGET, model="rPLD", **QUICK).warnings
        assert (archive.count("k2sff"), archive.waits) == (requests, [2])


@pytest.mark.parametrize("fault", [404, HTML, b"no rows found"], ids=["404", "page", "empty"])
def test_neighbours_are_found_without_the_k2_search(archive, monkeypatch, fault):
    archive.observations = [h for h in archive.observations if h["KEPLERID"] not in GOOD[1:]]
    monkeypatch.setattr("everest_native._archive.neighbors._CONE_RADIUS", 30.0)  # to take in the other module
    archive.faults["search.php"], archive.page_size = [fault] * 5, 2
    with pytest.warns(everest.EverestWarning, match="chosen from within 30 degree"):
        star = everest.detrend(TARGET, neighbors=3, **QUICK)
    assert star.neighbors == [GOOD[0], FAINT]
    assert archive.count(f"ktwo{ELSEWHERE}") == 1


def test_other_options_keep_their_meaning(archive, pixel_files, mask):
    archive.add_light_curve("k2sff", TARGET, 5, k2sff_file(TARGET, 5, mask))
    assert everest.detrend(TARGET, model="rPLD", aperture="all", **QUICK).aperture.all()
    assert everest.detrend(TARGET, neighbors=[pixel_files[FAINT]], aperture="all", **QUICK).neighbors == [FAINT]
    assert [archive.count(part) for part in ("targ.fits", "k2sff", "search.php")] == [1, 0, 0]


def test_short_cadence_takes_neighbours_from_other_modules_too(archive, tmp_path):
    stars = [Star(TARGET, 12.5), Star(GOOD[0], 12.5), Star(ELSEWHERE, 12, module=7)]
    for path in write_field(tmp_path, Field(cadences=600, short_cadence=True), stars, compress=True):
        archive.add_pixels(path)
    star = everest.detrend(TARGET, cadence="short", neighbors=2, **QUICK)
    assert star.neighbors == [GOOD[0], ELSEWHERE]
    assert np.median(np.diff(star.time)) * 86400 == pytest.approx(58.85, abs=0.1)


def test_without_the_k2_search_short_cadence_tries_no_long_cadence_star(archive, tmp_path, monkeypatch):
    stars = [Star(TARGET, 12.5), Star(GOOD[5], 12.5)]
    for path in write_field(tmp_path, Field(cadences=600, short_cadence=True), stars, compress=True):
        archive.add_pixels(path)
    archive.faults["search.php"] = [404]
    with pytest.warns(everest.EverestWarning, match="chosen from within"):
        assert everest.detrend(TARGET, cadence="short", neighbors=2, **QUICK).neighbors == [GOOD[5]]
    assert archive.count("targ.fits") == 2
    # Offline, a cached list of all the targets there serves too.
    (listed,) = Path("cache").rglob("targets-*-SC.json")
    for path in (listed, listed.with_name(f".{listed.name}.sha256")):
        path.rename(path.with_name(path.name.replace("-SC", "")))
    unplug(monkeypatch)
    with pytest.warns(everest.EverestWarning, match="chosen from within"):
        assert everest.detrend(TARGET, cadence="short", neighbors=2, **QUICK).neighbors == [GOOD[5]]


def test_a_catalogue_that_finds_nothing_is_doubted_and_asked_again(archive, pixel_files):
    (first,) = everest.detrend(TARGET, neighbors=1, **QUICK).neighbors
    shutil.rmtree("cache")
    add_source(archive, pixel_files[first], COMPANION, 15.0, 3, 3)
    archive.faults["votable"] = [(VOTABLE % "").encode()] * 2
    with pytest.warns(everest.EverestWarning, match="finds no source where a star is known"):
        star = everest.detrend(TARGET, neighbors=1, **QUICK)
    assert (star.neighbors, len(star.warnings)) == ([first], 2)
    assert everest.detrend(TARGET, neighbors=1, **QUICK).neighbors != [first]


def test_blank_sky_around_what_is_no_star_stands_only_without_an_answer(archive, pixel_files, monkeypatch):
    star = load(pixel_files[TARGET])[0]
    star.target = replace(star.target, magnitude=None)
    archive.sources.clear()
    assert surroundings.nearby(Client(), star) == ()
    with monkeypatch.context() as offline:
        unplug(offline)
        assert surroundings.nearby(Client(), star) == ()
    add_source(archive, pixel_files[TARGET], COMPANION, 15.0, 3, 3)
    assert [source.id for source in surroundings.nearby(Client(), star)] == [COMPANION]


def test_a_k2sff_mask_of_another_shape_is_passed_over(archive, pixel_files, mask):
    archive.add_light_curve("k2sff", TARGET, 5, k2sff_file(TARGET, 5, mask[1:]))
    with pytest.warns(everest.EverestWarning, match=r"automatic one is taken: .* shape \(8, 11\)"):
        star = everest.detrend(TARGET, model="rPLD", **QUICK)
    np.testing.assert_array_equal(star.aperture, load(pixel_files[TARGET])[0].stamp.aperture)


def test_a_listed_star_too_close_to_be_seen_takes_its_share_of_the_light(archive, pixel_files):
    alone = load(pixel_files[TARGET])[0]
    add_source(archive, pixel_files[TARGET], COMPANION, alone.target.magnitude, *alone.stamp.center)
    with pytest.warns(everest.EverestWarning, match="crowded"):
        assert everest.detrend(TARGET, model="rPLD", **QUICK).crowding == pytest.approx(0.5, abs=0.1)


@pytest.mark.filterwarnings("error::astropy.io.fits.verify.VerifyWarning")
def test_sources_and_survey_image_reach_the_file(archive, pixel_files):
    add_source(archive, pixel_files[TARGET], COMPANION, 10.0, 1.05, 8.25)
    add_source(archive, pixel_files[TARGET], COMPANION + 1, None, -2.0, 4.0)
    add_source(archive, pixel_files[TARGET], COMPANION + 2, 15.0, -5.0, 4.0)
    everest.detrend(TARGET, model="rPLD", **QUICK).write("star.fits")
    stamp = open_record(Path("star.fits")).photometry.stamp
    assert [(source.id, source.magnitude) for source in stamp.nearby] == [(COMPANION, 10.0), (COMPANION + 1, None)]
    np.testing.assert_allclose([(s.row, s.column) for s in stamp.nearby], [(1.05, 8.25), (-2, 4)], atol=1e-3)
    image = fits.getdata("star.fits", "HI RES IMAGE")
    assert image.shape == (90, 110)
    blob = np.where(image > 6000, image - 6000, 0)[::-1][:30]  # the stamp's first three rows
    centre = [np.average(index, weights=blob) for index in np.indices(blob.shape)]
    np.testing.assert_allclose(centre, (15, 87), atol=0.3)  # a 30th of a pixel


@pytest.mark.parametrize(
    ("part", "fault", "message"),
    [
        ("k2sff", 503, "K2SFF aperture cannot be downloaded"),
        ("votable", VIZIER_ERROR, "nearby sources are left out: .*no database"),
        ("votable", HTML, "nearby sources are left out"),
        ("votable", b"", "nearby sources are left out"),
        ("votable", "cut unannounced", "nearby sources are left out"),
        ("dss_search", HTML, "survey image is left out"),
        ("dss_search", 404, "survey image is left out"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_failed_extra_does_not_fail_the_star(archive, part, fault, message):
    archive.faults[part] = [fault] * 5
    with pytest.warns(everest.EverestWarning, match=message):
        star = everest.detrend(TARGET, neighbors=1, **QUICK)
    assert (star.model, len(star.warnings)) == ("nPLD", 1)


def test_a_half_that_was_chosen_for_lack_of_the_other_is_among_the_stars_warnings(archive, tmp_path):
    archive.add_pixels(*write_field(tmp_path, Field(cadences=600, campaign=112), [Star(TARGET, 12.5)], compress=True))
    with pytest.warns(everest.EverestWarning, match="campaign 112 is taken"):
        star = everest.detrend(TARGET, model="rPLD", **QUICK | {"campaign": 11})
    assert "gave none for 111" in star.warnings[0]


def test_cached_pixels_are_enough(archive, monkeypatch):
    everest.fetch(TARGET)
    unplug(monkeypatch)
    with pytest.warns(everest.EverestWarning) as caught:
        assert everest.detrend(TARGET, **QUICK).model == "rPLD"
    assert sum("cannot be reached" in str(warning.message) for warning in caught) == 4
    assert not archive.waits


def test_paths_and_bad_options_make_no_request(archive, pixel_files):
    shutil.copy(pixel_files[FAINT], str(TARGET))
    assert everest.detrend(str(TARGET), model="rPLD", **QUICK).id == FAINT
    for source, options, message in [
        (Path(str(FAINT)), {}, "no such file"),
        (str(TARGET), {"campaign": 16}, "this file is of campaign 5"),
        (str(TARGET), {"cadence": "short"}, "this file's is 'long'"),
        (6922244, {}, "a path or an EPIC number"),
        (TARGET, {"neighbors": -1}, "neighbors is -1"),
        (TARGET, {"aperture": "big"}, "aperture is 'big'"),
        (TARGET, {"campaign": "five"}, "campaign is 'five'"),
    ]:
        with pytest.raises(everest.InputError, match=message):
            everest.detrend(source, **options)
    assert not archive.requests


def test_the_command(archive, pixel_files, capsys):
    add_source(archive, pixel_files[TARGET], COMPANION, None, 1, 1)
    options = ["--dvs", "--neighbors", "1", "--pld-order", "1", "--threads", "1", "-o", "out"]
    assert main(["detrend", "209999999", str(TARGET), "--campaign", "5", *options]) == 1
    assert "EPIC 209999999: the archive has no" in capsys.readouterr().err
    assert everest.Everest(f"out/ktwo{TARGET}-c05_lpd_everest.fits").id == TARGET
    assert "Sky survey" in PdfReader(f"out/ktwo{TARGET}-c05_lpd_dvs.pdf").pages[0].extract_text()


def test_the_command_without_a_network(monkeypatch):
    unplug(monkeypatch)  # the child inherits the endpoints
    command = [sys.executable, "-m", "everest_native", "detrend", str(TARGET)]
    root = {"PYTHONPATH": str(Path(everest.__file__).parents[1])}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | root, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cannot be reached" in done.stderr


def test_the_published_light_curve(archive, fitted, monkeypatch):
    fitted.write("star.fits")
    archive.add_light_curve("everest", fitted.id, 5, Path("star.fits").read_bytes())
    archive.observations.append({**fits.getheader("star.fits"), "CAMPAIGN": 18})
    with pytest.warns(everest.EverestWarning, match="campaign 5 is taken, since the archive gave none for 18"):
        np.testing.assert_array_equal(everest.Everest(published(fitted.id)).flux, fitted.flux)
    with pytest.raises(everest.InputError, match="no published .* in campaign 18. Choose among its campaigns: 5"):
        published(fitted.id, 18)
    unplug(monkeypatch)
    with pytest.warns(everest.EverestWarning, match="campaign 5 is taken"):
        assert published(f"EPIC {fitted.id}") == published(fitted.id, 5)


def test_everest_opens_a_number(archive, fitted):
    fitted.write("star.fits")
    archive.add_light_curve("everest", fitted.id, 5, Path("star.fits").read_bytes())
    np.testing.assert_array_equal(everest.Everest(fitted.id, campaign=5).flux, fitted.flux)


def test_real_files_pass_the_checks(archive, data, real):
    archive.add_pixels(real("221312395"))
    archive.add_light_curve("k2sff", 221312395, 92, next(data.glob("k2sff/*221312395*")).read_bytes())
    archive.add_light_curve("everest", 211541097, 5, real("211541097").read_bytes())
    assert published(211541097, 5).read_bytes() == real("211541097").read_bytes()
    (path,) = everest.fetch(221312395, campaign=92)
    star = open_star(Client(), path, 221312395, 92, parse_aperture("auto"), None).star
    assert (star.stamp.aperture_name, star.warnings) == ("k2sff_15", [])


@pytest.mark.parametrize("epic", ["211987102", "211906824"])
def test_the_survey_image_lies_as_in_the_published_files(archive, real, epic):
    """The target is off the stamp's centre, and lies at the same place in their image and in ours."""
    star = open_record(real(epic)).photometry
    theirs, (rows, _) = star.stamp.survey_image, star.stamp.aperture.shape
    listed = {source.id: source for source in star.stamp.nearby}
    row, column = listed[int(epic)].row, listed[int(epic)].column
    archive.sources = {int(epic): (12, *star.target.position)}
    ours = surroundings.survey_image(Client(), star)
    assert ours.shape == theirs.shape
    for image in (ours, theirs):
        bright = np.argwhere(image > (np.nanmax(image) + np.nanmedian(image)) / 2)
        found = np.median(bright, axis=0)
        np.testing.assert_allclose([rows - 0.55 - found[0] / 10, found[1] / 10 - 0.45], (row, column), atol=0.3)
