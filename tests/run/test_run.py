"""`run` on files and on objects."""

import shutil

import numpy as np
import pytest

import everest_native as everest
from everest_native._sim import Field, Star, signals, write_field

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")


def table(path, start, seed=0):
    time = start + np.arange(900) / 48
    flux = signals.transit(1400.3, 2.9, 0.1, 0.005)(time) + np.random.default_rng(seed).normal(0, 5e-4, len(time))
    np.savetxt(path, np.c_[time, flux], "%.6f", ",", header="BTJD,flux", comments="")
    return path


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("pattern", "period", "error"),
    [("kplr*", 3.5224991, 7e-7), ("hlsp_tglc*", 1.265232, 1e-6)],
    ids=["Kepler-8", "TOI-519"],
)
def test_real_light_curves_give_their_planet_and_no_other(data, tmp_path, pattern, period, error):
    paths = sorted(data.glob(f"curves/{pattern}"))
    results = everest.run(paths[:2], tmp_path, fit=False)  # all of them would take minutes
    (signal,) = results.candidates
    assert signal["verdict"] == "planet candidate"
    assert signal["period"] == pytest.approx(period, abs=3 * np.hypot(error, signal["period_err"]))
    assert signal["undiluted_depth"] == signal["diluted_depth"]


def test_it_resumes_adds_seasons_and_keeps_other_stars(tmp_path, field_files):
    (folder := tmp_path / "star").mkdir()
    table(folder / "first.csv", 1400)
    first = everest.run(folder, out := tmp_path / "out", fit=False)
    before = stamps(out)
    everest.run(folder, out, fit=False)
    assert stamps(out) == before

    table(folder / "second.csv", 1430, seed=1)
    (folder / "third.csv").write_text("time,mag\n" + "".join(f"{1500 + i / 48},12.{i % 7}\n" for i in range(200)))
    second = everest.run(folder, out, fit=False)
    assert stamps(out)["first_everest.fits"] == before["first_everest.fits"]
    assert second.candidates["snr"][0] > 1.25 * first.candidates["snr"][0]
    assert ["third.csv" in text and "magnitudes" in text for text in second.errors] == [True]

    everest.run(field_files[0], out, fit=False)
    assert all(name in first.page.read_text() for name in ("EPIC 201000001", ">first<"))
    assert len((out / "summary.csv").read_text().splitlines()) == 5


def test_a_fast_variable_gets_jpld_without_being_told(tmp_path):
    (path,) = write_field(tmp_path, Field(cadences=600), [Star(201000001, 13, signals.rr_lyrae(0.53, 0.5))])
    (stored,) = everest.run(path, tmp_path / "out").seasons["EPIC 201000001"]
    assert everest.Everest(stored).model == "jPLD"
    assert "use model=" not in (tmp_path / "out" / "summary.csv").read_text()
    everest.run(path, tmp_path / "out", model="nPLD")
    assert "use model=" in (tmp_path / "out" / "summary.csv").read_text()


def test_files_are_grouped_by_star_and_a_season_counts_once(tmp_path, field_files, fitted):
    (tmp_path / "other").mkdir()
    same_name = shutil.copy(field_files[1], tmp_path / "other" / field_files[0].name)
    results = everest.run([field_files[0], same_name, fitted.to_lightkurve(good=True)], tmp_path / "out", fit=False)
    assert {name: len(set(paths)) for name, paths in results.seasons.items()} == {
        "EPIC 201000001": 2,
        "EPIC 201000002": 1,
    }
    assert "season_left_out" in results.page.read_text()
    assert "EPIC 201000002" in results._repr_html_()


def test_the_folders_of_run_and_campaign_do_not_mix(tmp_path, field_files):
    everest.run(table(tmp_path / "star.csv", 1400), tmp_path / "one", fit=False)
    with pytest.raises(everest.InputError, match="holds the results of run"):
        everest.campaign(field_files[0].parent, tmp_path / "one")
    (tmp_path / "field").mkdir()
    shutil.copy(field_files[0], tmp_path / "field")
    everest.campaign(tmp_path / "field", tmp_path / "many", model="rPLD", workers=1)
    with pytest.raises(everest.InputError, match="holds a campaign"):
        everest.run(tmp_path / "star.csv", tmp_path / "many")


def test_a_page_of_another_program_is_not_replaced(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    results = everest.run(table(tmp_path / "star.csv", 1400), tmp_path, fit=False)
    assert (results.page.read_text(), [each.code for each in results.warnings]) == ("mine", ["pages_not_written"])


@pytest.mark.parametrize(
    ("targets", "options", "words"),
    [
        ("absent/star.fits", {}, "no such file"),
        ([], {}, "targets is empty"),
        (3.5, {}, "a target is 3.5"),
        ("TOI 1", {"cadence": "slow"}, "cadence is"),
        ("TOI 1", {"seasons": "all"}, "a season is"),
        (["TOI 1", "TOI 2"], {"host": everest.Host(radius=1)}, "host is for one star"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, targets, options, words):
    with pytest.raises(everest.InputError, match=words):
        everest.run(targets, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
