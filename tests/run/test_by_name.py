"""From a name to the page, through the real lightkurve and astroquery, against a server on loopback."""

import csv
import gzip
import io

import lightkurve
import pytest

import everest_native as everest
from everest_native._cli import main
from everest_native._sim import Field, Star, signals, simulate

from support.mast_server import Listed, Mast

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
PERIOD, DEPTH = 1.7, 0.01
TIC = {"ID": "77", "Tmag": 11.0, "rad": 0.5, "e_rad": 0.02, "rho": 4.0, "e_rho": 1.0, "pmRA": -40.0, "pmDEC": 30.0}


def pixels(number, mission, season, cutout=False, **more):
    field = Field(mission=mission, campaign=season, subtract_sky=not cutout, **{"cadences": 400} | more)
    star = Star(number, 11.0 if mission == "TESS" else 13.0, signals.transit(1712, PERIOD, 0.05, DEPTH))
    with simulate(field, star).to_hdulist() as hdus:
        hdus[0].header["CREATOR"] = "astrocut" if cutout else "TargetPixelExporterPipelineModule"
        hdus[0].header["ORIGIN"] = "STScI/MAST" if cutout else "NASA/Ames"
        if cutout:
            hdus[0].header.update(TICID="", OBJECT="", TESSMAG=0.0)
        hdus.writeto(stream := io.BytesIO())
    return gzip.compress(stream.getvalue(), 1) if mission != "TESS" else stream.getvalue()


@pytest.fixture(scope="module")
def stars():
    tess = [
        ("TESS", "SPOC", "77", 15, 120, "s15-77_tp.fits", pixels(77, "TESS", 15, cadences=1500, short_cadence=True)),
        ("TESS", "SPOC", "77", 15, 20, "s15-77-fast-tp.fits", b"not wanted"),
        ("TESS", "TESS-SPOC", "77", 15, 1800, "hlsp-s15-77_tp.fits", b"not wanted"),
        ("TESS", "TESS-SPOC", "77", 16, 1800, "hlsp-s16-77_tp.fits", pixels(77, "TESS", 16)),
    ]
    cutouts = {15: b"not wanted", 16: b"not wanted", 17: pixels(77, "TESS", 17, cutout=True)}

    def quarters(number, seasons):
        name = f"kplr{number:09d}"
        return [
            (
                "Kepler",
                "Kepler",
                name,
                q,
                1800,
                f"{name}-20{9 + q:02d}166043257_lpd-targ.fits.gz",
                pixels(number, "Kepler", q),
            )
            for q in seasons
        ]

    campaign = [
        ("K2", "K2", "ktwo201000001", 5, 1800, "ktwo201000001-c05_lpd-targ.fits.gz", pixels(201000001, "K2", 5))
    ]
    return [
        Listed(("TOI 1", "TIC 77"), (120.0, -20.0), TIC, tess, cutouts),
        Listed(("Kepler-1", "KIC 5001"), (290.0, 44.0), TIC | {"ID": "78", "Tmag": 17.0}, quarters(5001, (2, 3))),
        Listed(("KIC 5002",), (290.0, 44.003), {}, quarters(5002, (2,))),
        Listed(("KIC 5003", "Faint star"), (290.0, 44.006)),
        Listed(("EPIC 201000001",), (130.0, 16.0), {}, campaign),
    ]


@pytest.fixture
def mast(stars, tmp_path, monkeypatch):
    server = Mast(stars)
    server.redirect(monkeypatch)
    (tmp_path / "cache").mkdir()
    monkeypatch.setattr(lightkurve.config, "get_cache_dir", lambda: str(tmp_path / "cache"))
    forget_searches()
    yield server
    server.close()


def forget_searches():
    lightkurve.search_targetpixelfile.cache_clear()
    lightkurve.search_tesscut.cache_clear()


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_tess_star_comes_from_its_best_pixels_and_a_second_run_downloads_nothing(mast, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["run", "TOI 1", "-o", str(out)]) == 0
    assert mast.downloads == ["s15-77_tp.fits", "hlsp-s16-77_tp.fits", "cutout 17 of 25.0"]
    assert "3 to download, about" in capsys.readouterr().out
    summary = rows(out / "summary.csv")
    assert [(row["id"], row["campaign"], row["magnitude"]) for row in summary] == [
        ("77", s, "11") for s in ("15", "16", "17")
    ]
    assert everest.Everest(out / summary[2]["result"]).host.proper_motion == (-40, 30)
    (planet,) = rows(out / "planets.csv")
    assert float(planet["period"]) == pytest.approx(PERIOD, abs=4 * float(planet["period_err"]))
    assert float(planet["radius"]) == pytest.approx(0.5 * 109.08 * (DEPTH / 1.16) ** 0.5, rel=0.08)
    assert "TOI 1 (TIC 77)" in (out / "index.html").read_text()

    written = {path: path.stat().st_mtime_ns for path in out.glob("*.*") if path.is_file()}
    for mast.faults in ({}, {"": 503}):
        forget_searches()
        again = everest.run("TOI 1", out)
        assert (len(mast.downloads), len(again.planets), again.errors) == (3, 1, [])
        assert written == {path: path.stat().st_mtime_ns for path in written}
    assert [each.code for each in again.warnings] == ["archive_unavailable"]


@pytest.mark.parametrize("name", ["Kepler-1", "19:20:00 +44:00:00"])
def test_a_kepler_star_gets_its_own_quarters_and_not_those_beside_it(mast, tmp_path, name):
    results = everest.run(name, tmp_path / "out", fit=False)
    assert [each[:13] for each in mast.downloads] == ["kplr000005001"] * 2
    (signal,) = results.candidates
    assert (signal["verdict"], round(signal["period"], 2)) == ("planet candidate", PERIOD)
    assert signal["undiluted_depth"] == pytest.approx(DEPTH, rel=0.05)  # TESS's magnitude must not bound the crowding
    assert signal["radius"] == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("No such star", {}, "knows no star of this name"),
        ("Faint star", {}, "has no pixels of this star from Kepler or K2 or TESS"),
        ("KIC 5003", {}, "has no pixels of this star from Kepler"),
        ("TOI 1", {"seasons": 3}, "in those seasons. It has TESS Sector 15, TESS Sector 16, TESS Sector 17"),
        ("Kepler-1", {"cadence": "fast"}, "no fast cadence pixels"),
        (5001, {}, "may be a KIC or a TIC number"),
        ("400 95", {}, "no position on the sky"),
    ],
)
def test_a_name_without_data_is_an_error_that_says_why(mast, tmp_path, name, options, words):
    with pytest.raises(everest.InputError, match=words):
        everest.run(name, tmp_path / "out", **options)
    assert mast.downloads == []


def test_an_archive_that_is_down_is_not_taken_for_an_unknown_star(mast, tmp_path):
    for mast.faults in ({"": 503}, {"Caom": 503}):
        with pytest.raises(everest.EverestError, match="503.*again later") as caught:
            everest.run("TOI 1", tmp_path / "out")
        assert not isinstance(caught.value, everest.InputError)


@pytest.mark.parametrize(
    ("fault", "part", "sector"), [(503, "astrocut", 17), ("cut", "astrocut", 17), ("cut silently", "s16-77", 16)]
)
def test_a_season_that_fails_costs_only_itself_and_is_fetched_the_next_time(mast, tmp_path, fault, part, sector):
    options = {"seasons": [16, 17], "fit": False, "output": tmp_path / "out"}
    mast.faults = {part: fault}
    with pytest.warns(everest.EverestWarning, match=f"Sector {sector}: the download"):
        results = everest.run("TIC 77", **options)
    assert results.candidates["period"][0] == pytest.approx(PERIOD, abs=2e-3)
    assert "the download" in results.page.read_text()
    assert len([path for path in (tmp_path / "cache").rglob("*") if path.is_file()]) == 1
    mast.faults, mast.downloads = {}, []
    results = everest.run("TIC 77", **options)
    assert (len(mast.downloads), len(results.seasons["TIC 77"]), results.errors) == (1, 2, [])


def test_without_the_tic_the_star_keeps_its_headers(mast, tmp_path):
    mast.faults = {"Catalogs": 503}
    results = everest.run("TIC 77", tmp_path / "out", cadence="long", seasons=16, fit=False)
    assert [each.code for each in results.warnings] == ["catalogue_unavailable"]
    assert list(results.candidates["verdict"]) == ["planet candidate"]


def test_the_users_radius_does_not_cost_the_proper_motion(mast, tmp_path):
    results = everest.run("TIC 77", tmp_path / "out", seasons=16, fit=False, host=everest.Host(radius=0.7))
    expected = everest.Host(radius=0.7, magnitude=11, proper_motion=(-40, 30))
    assert everest.Everest(*results.seasons["TIC 77"]).host == expected


def test_a_bare_number_is_an_epic_number_with_a_warning(mast, tmp_path):
    results = everest.run(201000001, tmp_path / "out", neighbors=0, fit=False)
    assert [each.code for each in results.warnings] == ["number_ambiguous"]
    assert list(results.seasons) == ["EPIC 201000001"]


def test_search_results_and_collections_serve_as_targets_seasons_and_neighbors(mast, tmp_path):
    found = lightkurve.search_targetpixelfile("KIC 5001")
    collection = found.download_all(download_dir=str(tmp_path / "cache"))
    periods = [everest.run(each, tmp_path / "out", fit=False).candidates["period"][0] for each in (found, collection)]
    periods += [everest.search(each)[0].period for each in (found, collection, list(collection))]
    assert periods == pytest.approx([PERIOD] * 5, abs=1e-3)
    assert len(mast.downloads) == 2
    around = lightkurve.search_targetpixelfile("KIC 5001", radius=30)
    assert everest.detrend(collection[0], neighbors=around).neighbors == [5002]
    everyone = around.download_all(download_dir=str(tmp_path / "cache"))
    for given in (everyone, [each for each in everyone if each.targetid == 5002]):
        assert everest.detrend(collection[0], neighbors=given).neighbors == [5002]
