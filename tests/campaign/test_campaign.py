"""Campaigns with their tasks run in this process. test_processes.py has the real workers."""

import csv
import errno
import gzip
import itertools
import os
import pickle
import shutil
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from pypdf import PdfReader

import everest_native as everest
from everest_native._campaign import figures, neighbors, peers, pool, run, state, tasks
from everest_native._cli import main
from everest_native._io.fits_reader import peek
from everest_native._io.target import Target
from everest_native._model import neighbor_vectors
from everest_native._sim import Companion, Field, Star, signals, write_field

pytestmark = pytest.mark.filterwarnings("ignore:.*cadences are usable:everest_native.EverestWarning")

FIELD = Field(seed=3, cadences=160, trend=0.003)
QUICK = {"pld_order": 1, "neighbors": 2}
FIRST = 201000001
FAINT = FIRST + 10  # too faint to be anyone's neighbour


class InlinePool:
    cores = 1

    def __init__(self, cores):
        pass

    def run(self, work):
        return ((label, pool.attempt(pickle.loads(pickle.dumps(task)))) for label, task in work)

    def close(self):
        pass


@contextmanager
def inline(plots=False):
    """Yields the stars that are fitted and the neighbours that are prepared."""
    calls = {"fit": [], "prepare": []}
    fit, prepare = tasks.fit, neighbor_vectors.prepare
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "LocalPool", InlinePool)
        patch.setattr(tasks, "fit", lambda loaded, *a: calls["fit"].append(loaded.star.target.id) or fit(loaded, *a))
        patch.setattr(neighbor_vectors, "prepare", lambda path: calls["prepare"].append(path.name) or prepare(path))
        if not plots:
            patch.setattr(figures, "draw", lambda *_: [])
        yield calls


@pytest.fixture
def calls():
    with inline() as made:
        yield made


def tpf(folder, number):
    (path,) = folder.glob(f"ktwo{number}*-targ*")
    return path


def result(folder, number):
    return folder / f"ktwo{number}-c05_lpd_everest.fits"


def stamps(folder, pattern="*_everest.fits"):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob(pattern)}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in (".fits", ".csv")}


def few(folder, *options, **more):
    """For a campaign too small for CBVs."""
    with pytest.warns(everest.EverestWarning) as caught:
        table = everest.campaign(folder, *options, **QUICK | more)
    return table, " ".join(str(warning.message) for warning in caught)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Eleven stars on two modules, the fewest that keep their CBVs when one goes."""
    root = tmp_path_factory.mktemp("campaign")
    stars = [Star(FIRST + i, 11.9 + i / 10, shape=(7, 7), module=(22, 24)[i % 2]) for i in range(9)]
    stars.append(Star(FIRST + 9, 12.0, shape=(7, 7), companions=[Companion(2, 0, 1)]))
    stars.append(Star(FAINT, 14.5, signals.transit(2307.5, 1.2, 0.1, 0.01), shape=(7, 7)))
    write_field(root / "in", FIELD, stars, compress=True)
    with inline(plots=True) as made:
        table = everest.campaign(root / "in", root / "out", **QUICK)
    return root, table, made


@pytest.fixture
def folders(finished, tmp_path):
    """A copy of that campaign, in which every file has a new place and time."""
    return [shutil.copytree(finished[0] / name, tmp_path / name, copy_function=shutil.copy) for name in ("in", "out")]


@pytest.fixture
def trio(finished, tmp_path):
    folder = tmp_path / "trio"
    folder.mkdir()
    for number in (FIRST, FIRST + 2, FIRST + 4):
        shutil.copy(tpf(finished[0] / "in", number), folder)
    return folder


@pytest.mark.filterwarnings("ignore:.*201000010.*crowded")
def test_each_star_is_what_detrend_and_cotrend_give(finished):
    root, table, _ = finished
    alone = [everest.detrend(path, threads=1, **QUICK) for path in sorted((root / "in").iterdir())]
    everest.cotrend(alone)
    for star, row in zip(alone, table, strict=True):
        written = everest.Everest(root / "out" / row["result"])
        for name in ("flux", "fcor", "cbv", "quality", "lam", "neighbors", "warnings"):
            np.testing.assert_array_equal(getattr(written, name), getattr(star, name))
        assert not np.array_equal(written.fcor, written.flux, equal_nan=True)
        figures = [row[name] for name in ("cdpp_raw", "cdpp", "cdpp_validation", "depth_kept")]
        assert figures == pytest.approx([star.cdppr, star.cdpp, star.cdppv, star.depth_kept], rel=1e-5)
        left_out = {*star.badmask, *star.nanmask, *star.outmask}
        assert (row["id"], row["usable"], row["neighbors"], row["cbvs"]) == (star.id, 160 - len(left_out), 2, 1)


def test_each_star_is_fitted_and_each_neighbour_prepared_once(finished):
    made = finished[2]
    assert sorted(made["fit"]) == list(range(FIRST, FAINT + 1))
    assert set(Counter(made["prepare"]).values()) == {1}


def test_the_summary_opens_in_astropy_beside_its_plots(finished):
    root, table, _ = finished
    opened = Table.read(root / "out/summary.csv")
    assert opened.colnames == table.colnames
    assert list(opened["kp"]) == pytest.approx([11.9 + i / 10 for i in range(9)] + [12.0, 14.5])
    blended = 12 - 2.5 * np.log10(1 + 10**-0.4)  # with its companion
    assert list(opened["aperture_mag"]) == pytest.approx([*opened["kp"][:9], blended, 14.5], abs=0.2)
    assert list(opened["module"][:2]) == [22, 24]
    assert sorted(stamps(root / "out", "*.png")) == ["summary_cadences.png", "summary_cdpp.png"]


def test_neighbours_beyond_the_head_of_the_ranking_are_found(trio, tmp_path, calls):
    """Twelve damaged files outrank the one usable candidate."""
    whole = gzip.decompress(tpf(trio, FIRST + 2).read_bytes())
    for number in range(FIRST + 100, FIRST + 112):
        renamed = whole.replace(b"%d" % (FIRST + 2), b"%d" % number)
        (trio / f"ktwo{number}-c05_lpd-targ.fits").write_bytes(renamed[:30000])
    for number in (FIRST + 2, FIRST + 4):
        tpf(trio, number).unlink()
    write_field(trio, FIELD, [Star(FAINT, 14.5, shape=(7, 7))])
    table, _ = few(trio, tmp_path / "out", neighbors=1)
    assert list(table["neighbor_ids"][:2]) == [f"EPIC{FAINT}", f"EPIC{FIRST}"]
    assert set(Counter(calls["prepare"]).values()) == {1}


def test_stars_are_not_read_only_to_learn_of_a_missing_neighbour(finished, tmp_path, calls, monkeypatch):
    read, load = [], tasks.load
    monkeypatch.setattr(tasks, "load", lambda source, *more: read.append(source) or load(source, *more))
    everest.campaign(finished[0] / "in", tmp_path, **QUICK)
    assert len(read) <= 11 + 4  # each module's first star asks, and one more may


def test_a_rerun_rewrites_nothing_even_in_a_copy(folders, calls):
    before = stamps(folders[1], "[!.]*")
    everest.campaign(*folders, **QUICK)
    assert stamps(folders[1], "[!.]*") == before
    assert calls == {"fit": [], "prepare": []}


def test_a_changed_neighbour_redoes_those_who_use_it(finished, folders, calls, tmp_path):
    table = finished[1]
    changed = int(table["neighbor_ids"][1].split()[0].removeprefix("EPIC"))
    users = {row["id"] for row in table if str(changed) in row["neighbor_ids"]}
    path, old = tpf(folders[0], changed), tpf(folders[0], changed).stat()
    with fits.open(path) as hdus:
        hdus[1].data["FLUX"][:, 3, 3] *= np.linspace(1, 1.01, 160, dtype=np.float32)
        hdus.writeto(tmp_path / "new.fits.gz")
    path.write_bytes((tmp_path / "new.fits.gz").read_bytes())
    os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    everest.campaign(*folders, **QUICK)
    assert sorted(calls["fit"]) == sorted({changed, *users})
    assert len(users) < 9
    written = [everest.Everest(path) for path in sorted(folders[1].glob("*.fits"))]
    stored = np.array([star.fcor for star in written])
    everest.cotrend(written)
    np.testing.assert_array_equal(stored, [star.fcor for star in written])


def test_a_planet_row_redoes_its_star(trio, tmp_path, calls):
    out, planets = tmp_path / "out", tmp_path / "planets.csv"
    few(trio, out)
    before = stamps(out)
    planets.write_text(f"id,t0,period,duration\nEPIC {FIRST},2307.5,1.2,0.1\n211000000,2307,3,0.1\n")
    table, warned = few(trio, out, planets=planets)
    assert "lacks 1 of its 2 stars. Check the numbers: 211000000" in warned
    assert calls["fit"][3:] == [FIRST]
    assert list(table["planets"]) == [1, 0, 0]
    assert [name for name, now in stamps(out).items() if now != before[name]] == [result(out, FIRST).name]
    alone = everest.detrend(tpf(trio, FIRST), planets=[(2307.5, 1.2, 0.1)], threads=1, **QUICK)
    np.testing.assert_array_equal(everest.Everest(result(out, FIRST)).flux, alone.flux)
    planets.write_text("id,t0,period,duration\n211000000,2307,3,0.1\n")
    table, warned = few(trio, out, planets=planets)
    assert "no planet is masked" in warned
    assert not table["planets"].any()


def test_options_versions_and_damaged_results_are_redone(trio, tmp_path, calls, monkeypatch):
    out = tmp_path / "out"
    few(trio, out)
    table, _ = few(trio, out, model="rpld")
    assert (len(calls["fit"]), set(table["model"])) == (6, {"rPLD"})
    good = contents(out)
    result(out, FIRST).unlink()
    with result(out, FIRST + 2).open("r+b") as stream:
        stream.seek(40000)
        stream.write(b"rot")
    few(trio, out, model="rPLD", neighbors=5, workers=1)  # neither matters to rPLD
    assert calls["fit"][6:] == [FIRST, FIRST + 2]
    assert contents(out) == good
    monkeypatch.setattr(tasks, "__version__", "99")
    few(trio, out, model="rPLD")
    assert len(calls["fit"]) == 11


def test_cbvs_follow_the_stars_that_are_there(folders, calls):
    shutil.rmtree(folders[1] / state.FOLDER / "curves")  # they only save time
    before = everest.Everest(result(folders[1], FIRST))
    tpf(folders[0], FAINT).unlink()
    assert len(everest.campaign(*folders, **QUICK)) == 10
    assert not np.array_equal(everest.Everest(result(folders[1], FIRST)).cbv, before.cbv)
    assert result(folders[1], FAINT).exists()
    tpf(folders[0], FIRST + 9).write_bytes(b"")
    table, warned = few(*folders)
    assert "too few stars for CBVs" in warned
    assert "is not from this run" in table["error"][9]
    after = everest.Everest(result(folders[1], FIRST))
    assert after.cbv is None
    np.testing.assert_array_equal(after.fcor, before.flux)


def test_a_run_that_stops_at_any_step_is_continued(finished, tmp_path, calls, monkeypatch):
    """Files change only by renaming. Each run here stops before one of those, in every phase of each pass."""
    out, rename, left, stops = tmp_path / "out", os.replace, [0], 0

    def faltering(source, target):
        if "scratch" not in target.parts:
            left[0] -= 1
            if left[0] < 0:
                raise KeyboardInterrupt
        rename(source, target)

    monkeypatch.setattr(os, "replace", faltering)
    for budget in itertools.cycle([5, 6, 7, 8]):
        left[0] = budget
        try:
            everest.campaign(finished[0] / "in", out, **QUICK)
            break
        except KeyboardInterrupt:
            stops += 1
            assert stops < 40
            if len(stamps(out)) < 11:
                fits_needed = len(calls["fit"])
    assert stops > 12
    assert len(calls["fit"]) <= fits_needed + 2 < 22  # a stop costs the star in hand, and in the CBV pass no fit
    assert contents(out) == contents(finished[0] / "out")


def test_bad_files_fail_and_unrelated_ones_are_passed_over(trio, tmp_path, calls, capsys):
    packed = tpf(trio, FIRST).read_bytes()
    whole = gzip.decompress(packed)
    bad = {
        "empty.fits": (b"", "empty"),
        "ktwo201000077-c05_lpd-targ.fits.gz": (b"<html>503</html>", "HTML"),
        "in-header.fits": (whole[:1000], "cut short"),
        "after-header.fits": (whole[: whole.index(b"XTENSION")], "cut short"),
        "in-data.fits.gz": (packed[: len(packed) // 2], "cut short"),
        f"ktwo{FIRST}-c05_lpd_tp.fits": (whole, "would replace"),
    }
    for name, (content, _) in bad.items():
        (trio / name).write_bytes(content)
    (trio / "link.fits").symlink_to("nowhere")
    for name in ("notes.txt", "notes.tar.gz", "._resource.fits"):
        (trio / name).write_text("not a star")
    fits.PrimaryHDU(np.zeros((3, 3))).writeto(trio / "image.fits")
    curve = fits.BinTableHDU(Table({"TIME": [1.0], "SAP_FLUX": [1.0]}))
    fits.HDUList([fits.PrimaryHDU(header=fits.getheader(tpf(trio, FIRST))), curve]).writeto(trio / "llc.fits")

    assert main(["campaign", str(trio), "-o", str(tmp_path / "out"), "--pld-order", "1", "--progress"]) == 1
    rows = {row["file"]: row for row in csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines())}
    assert {name for name, row in rows.items() if row["error"]} == {*bad, "link.fits"}
    assert [name for name, (_, reason) in bad.items() if reason not in rows[name]["error"]] == []
    assert rows["ktwo201000077-c05_lpd-targ.fits.gz"]["id"] == "201000077"
    assert len(stamps(tmp_path / "out")) == 3
    printed = capsys.readouterr()
    assert "3 of 10 stars done, 3 with warnings, 7 failed" in printed.out
    assert "empty.fits: the file is empty" in printed.err
    assert "de-trending: 100%" in printed.err


def test_a_neighbour_that_breaks_its_reader_costs_no_target(trio, tmp_path, calls, monkeypatch):
    prepare = neighbor_vectors.prepare
    monkeypatch.setattr(neighbor_vectors, "prepare", lambda path: 1 / 0 if str(FIRST) in path.name else prepare(path))
    table, warned = few(trio, tmp_path / "out")
    assert "is not used as a neighbour, until the next run: unexpected ZeroDivisionError" in warned
    assert list(table["neighbors"]) == [2, 1, 1]
    monkeypatch.setattr(neighbor_vectors, "prepare", prepare)
    assert list(few(trio, tmp_path / "out")[0]["neighbors"]) == [2, 2, 2]


@pytest.mark.parametrize("other", [None, FIRST + 1], ids=["gone", "replaced"])
def test_a_file_that_changes_under_a_run_leaves_nothing_stale(finished, trio, tmp_path, calls, monkeypatch, other):
    few(trio, tmp_path / "clean")
    path, write_index = tpf(trio, FIRST), neighbors.write_index
    original = path.read_bytes()

    def disturbed(*arguments):
        write_index(*arguments)
        path.write_bytes(tpf(finished[0] / "in", other).read_bytes()) if other else path.unlink()

    with monkeypatch.context() as patch:
        patch.setattr(neighbors, "write_index", disturbed)
        table, warned = few(trio, tmp_path / "out")
    assert f"{path.name} is not used as a neighbour" in warned
    assert ("changed during the run" if other else "no such file") in table["error"][0]
    path.write_bytes(original)
    few(trio, tmp_path / "out")
    assert contents(tmp_path / "out") == contents(tmp_path / "clean")


def test_a_full_disk_ends_the_run_at_once_and_leaves_no_old_summary(folders, calls, monkeypatch):
    sync = os.fsync

    def filling(descriptor):
        if len(calls["fit"]) > 2:
            raise OSError(errno.ENOSPC, "full")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(everest.EverestError, match="No space left.* the same command continues"):
        everest.campaign(*folders, seed=5, **QUICK)
    assert len(calls["fit"]) == 3
    assert not stamps(folders[1], "summary*")


@pytest.mark.parametrize(("days", "fails"), [(1, False), (54832.5, True)])
def test_a_file_with_wrong_times_costs_no_other_star_its_cbvs(finished, folders, calls, days, fails):
    with fits.open(tpf(folders[0], FAINT)) as hdus:
        hdus[0].header["KEPLERID"] = FAINT + 1
        hdus[1].data["TIME"] += days
        hdus.writeto(folders[0] / "odd.fits")
    for _ in range(2):  # the second time from memory
        table, warned = few(*folders)
        assert "odd.fits: its times and cadence numbers do not agree" in warned
        assert ["do not agree" in row["warnings"] for row in table] == [False] * 11 + [True]
        assert [bool(row["error"]) for row in table] == [False] * 11 + [fails]
    for name in finished[1]["result"]:
        assert (folders[1] / name).read_bytes() == (finished[0] / "out" / name).read_bytes()


def test_a_star_that_is_there_twice_is_noted(trio, tmp_path, calls):
    shutil.copy(tpf(trio, FIRST), trio / "second.fits.gz")
    table, _ = few(trio, tmp_path / "out")
    assert [f"{FIRST}-c05_lpd-targ.fits.gz is the same star" in row["warnings"] for row in table] == [0, 0, 0, 1]


@pytest.mark.parametrize("out", [".", "results"])
def test_results_among_the_inputs_are_not_taken_for_stars(trio, calls, monkeypatch, out):
    monkeypatch.chdir(trio)
    few(".", out)
    before = stamps(trio / out)
    assert len(few(".", out)[0]) == len(before) == len(calls["fit"]) == 3
    assert stamps(trio / out) == before


def test_results_are_inputs_for_another_folder(trio, tmp_path, calls):
    few(trio, tmp_path / "first")
    table, _ = few(tmp_path / "first", tmp_path / "second", model="pPLD")
    alone = everest.detrend(result(tmp_path / "first", FIRST), model="pPLD", threads=1, **QUICK)
    np.testing.assert_array_equal(everest.Everest(tmp_path / "second" / table["result"][0]).flux, alone.flux)


def test_campaigns_and_cadences_are_kept_apart(folders, calls):
    write_field(folders[0], Field(seed=3, cadences=160, campaign=6), [Star(FIRST, 12, shape=(7, 7))])
    write_field(folders[0], Field(seed=3, cadences=600, short_cadence=True), [Star(FIRST + 50, 12, shape=(7, 7))])
    before = stamps(folders[1])
    table, warned = few(*folders)
    assert "K2 campaign 6: too few stars" in warned
    assert before.items() < stamps(folders[1]).items()
    new = table[table["neighbors"] == 0]
    assert [tuple(row) for row in new["campaign", "cadence", "cbvs"]] == [(6, "long", 0), (5, "short", 1)]


def test_names_stay_text_in_the_table(trio, tmp_path, calls):
    names = ["=SUM(1,2);@x.fits.gz", '-a,"b"\nc.fits.gz', "étoile $x$.fits.gz"]
    for path, name in zip(sorted(trio.iterdir()), names, strict=True):
        path.rename(trio / name)
    table, _ = few(trio, tmp_path / "out")
    assert all((tmp_path / "out" / row["result"]).exists() and row["file"] in names for row in table)
    opened = Table.read(tmp_path / "out/summary.csv", encoding="utf-8")
    assert list(opened["file"]) == ['\'-a,"b" c.fits.gz', "'=SUM(1,2);'@x.fits.gz", "étoile $x$.fits.gz"]


def test_files_of_others_are_never_replaced(trio, tmp_path, calls):
    out = tmp_path / "out"
    out.mkdir()
    (out / "summary.csv").write_text("my own notes")
    with pytest.raises(everest.InputError, match="not a campaign's summary"):
        everest.campaign(trio, out)
    (out / "summary.csv").unlink()
    fits.PrimaryHDU(np.ones((2, 2))).writeto(result(out, FIRST))
    table, _ = few(trio, out)
    assert [bool(error) for error in table["error"]] == [True, False, False]
    assert fits.getdata(result(out, FIRST)).shape == (2, 2)


def test_one_run_at_a_time(trio, tmp_path):
    with state.open_state(tmp_path) as first:
        with pytest.raises(everest.EverestError, match="another campaign is writing"):
            everest.campaign(trio, tmp_path)
        assert first.scratch.is_dir()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers is 0"),
        ({"neighbors": "near"}, "neighbors is 'near'"),
        ({"aperture": "sff.fits"}, "for a campaign must be"),
        ({"model": "xPLD"}, "model is 'xPLD'"),
        ({"planets": [(1, 2, 0.1)]}, "must be a path"),
        ({"planets": "absent.csv"}, "absent.csv"),
        ({"compare": "absent"}, "no such folder"),
        ({"scheduler": 8786}, "address, a Client or a cluster"),
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "only one of the two"),
    ],
)
def test_options_are_checked_first(trio, tmp_path, options, message):
    with pytest.raises(everest.InputError, match=message):
        everest.campaign(trio, tmp_path / "out", **options)
    assert not stamps(tmp_path / "out")


def test_folders_are_checked_first(trio, tmp_path):
    with pytest.raises(everest.InputError, match="Subfolders are not searched"):
        everest.campaign(tmp_path, tmp_path / "out")
    with pytest.raises(everest.InputError, match="cannot be read"):
        everest.campaign(tmp_path / "absent", tmp_path / "out")
    with pytest.raises(everest.EverestError, match="must be a folder"):
        everest.campaign(trio, tpf(trio, FIRST))


def test_a_dvs_is_added_later_and_kept_true(trio, tmp_path, calls):
    for number in (FIRST + 2, FIRST + 4):
        tpf(trio, number).unlink()
    out = tmp_path / "out"
    few(trio, out)
    curves = stamps(out)
    few(trio, out, dvs=True)
    (pdf,) = out.glob("*_dvs.pdf")
    drawn = stamps(out, "*.pdf")
    few(trio, out, dvs=True)
    assert (stamps(out), stamps(out, "*.pdf")) == (curves, drawn)
    few(trio, out, model="pPLD")
    assert "pPLD" in PdfReader(pdf).pages[0].extract_text()


def write_peer(path, source, columns, name=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.HDUList([fits.PrimaryHDU(header=fits.getheader(source)), fits.BinTableHDU(Table(columns), name=name)]).writeto(
        path
    )


def test_other_pipelines_are_measured_as_we_are(folders, tmp_path):
    """Their light curves here are ours with twice and three times the departures from the median."""
    star, source = everest.Everest(result(folders[1], FIRST)), tpf(folders[0], FIRST)
    level = np.nanmedian(star.flux)
    wiggles, trend = star.flux / level - 1, 0.01 * np.sin(star.time * 20)
    spiked = 1 + 2 * wiggles
    spiked[np.flatnonzero(star.quality == 0)[[20, 70, 110]]] += 0.1
    sff = {"T": star.time, "FCOR": spiked, "ARCLENGTH": star.time}
    sc = {"time": star.time, "flux": 1 + 3 * wiggles - trend, "trtime": 1 + trend, "mflags": star.quality}
    write_peer(folders[0] / "sff.fits", source, sff)
    write_peer(tmp_path / "others/c05/sc.fits", source, sc)
    raw = sc | {"flux": 1 + 4 * wiggles + 0.01 * np.cos(star.cadn), "trposi": 0.01 * np.cos(star.cadn)}
    write_peer(tmp_path / "others/own.fits", tpf(folders[0], FIRST + 1), raw, "K2SC")
    write_peer(tmp_path / "others/late.fits", tpf(folders[0], FAINT), sff | {"T": star.time + 100})
    (tmp_path / "others/hlsp_k2sc_cut.fits").write_text("SIMPLE  =")
    before = stamps(folders[1])
    with inline(plots=True):
        table, warned = few(*folders, compare=tmp_path / "others")
    row = table[0]
    assert (row["k2sff_cdpp"], row["k2sc_cdpp"]) == pytest.approx((2 * star.cdpp, 3 * star.cdpp), rel=0.05)
    assert (row["k2sff_usable"], row["k2sc_usable"]) == (row["usable"] - 3, row["usable"])
    assert table["k2sc_cdpp"][1] == pytest.approx(4 * star.cdpp, rel=0.2)  # another star's flags apply
    assert table["k2sff_cdpp"].mask[1:].all()
    assert "shares only 0 usable cadences" in table["warnings"][-1]
    assert "hlsp_k2sc_cut.fits: this file is damaged" in warned
    assert (folders[1] / "summary_comparison.png").exists()
    assert stamps(folders[1]) == before


def test_a_real_k2sff_file_is_read_and_measured_fairly(data, real, tmp_path, calls):
    (path,) = (data / "k2sff").iterdir()
    (tmp_path / "in").mkdir()
    (tmp_path / "in/star.fits.gz").symlink_to(real("221312395"))
    (row,), _ = few(tmp_path / "in", tmp_path / "out", compare=path.parent, safeguards=False)
    assert 1600 < row["k2sff_usable"] < 1998  # the file's rows
    # With our own flux in the place of theirs, the figures must be ours.
    star = everest.Everest(tmp_path / "out" / row["result"])
    with fits.open(path) as hdus:
        hdus[1].data["FCOR"] = star.flux[np.searchsorted(star.cadn, hdus[1].data["CADENCENO"])]
        hdus[:2].writeto(tmp_path / "in/sff.fits")
    (mirror,), _ = few(tmp_path / "in", tmp_path / "out", safeguards=False)
    assert mirror["k2sff_cdpp"] == pytest.approx(star.cdpp, rel=0.03)
    assert mirror["k2sff_cdpp"] < row["k2sff_cdpp"]


@pytest.mark.parametrize(
    ("name", "raw"), [("K2SC", True), ("k2_detrend", True), ("RENAMED", True), ("PDC", False), ("RENAMED", False)]
)
def test_a_real_k2sc_light_curve_measures_the_same_in_each_layout(data, tmp_path, name, raw):
    (archived,) = (data / "k2sc").iterdir()
    table = Table(fits.getdata(archived, "PDC"))
    trends = [table[column] - np.nanmedian(table[column]) for column in ("trtime", "trposi")]
    kept = table["flux"] + trends[0]
    if raw:
        table["flux"] = kept + trends[1]
    write_peer(tmp_path / "sc.fits", archived, table, name)
    write_peer(tmp_path / "sff.fits", archived, {"T": table["time"], "FCOR": kept})
    write_peer(tmp_path / "ours.fits", archived, {"TIME": table["time"], "QUALITY": np.zeros(len(table), int)})

    def cdpp(kind, path):
        peer = peers.Peer(kind, path, Target.from_header(peek(path)), None)
        return peers.compare(tmp_path / "ours.fits", [peer])[f"{kind}_cdpp"]

    expected = cdpp("k2sff", tmp_path / "sff.fits")  # whose flux is measured as it stands
    assert [cdpp("k2sc", tmp_path / "sc.fits"), cdpp("k2sc", archived)] == pytest.approx([expected] * 2, rel=1e-6)


def test_the_command_says_how_many_stars_it_reused(folders, calls, capsys):
    command = ["campaign", str(folders[0]), "-o", str(folders[1]), "--pld-order", "1", "--neighbors", "2"]
    result(folders[1], FIRST).unlink()
    assert main(command) == 0
    assert capsys.readouterr().out.endswith("0 failed; 10 reused from an earlier run\n")
    tpf(folders[0], FAINT).unlink()  # the others are read again, and found to keep their neighbours
    assert main(command) == 0
    assert capsys.readouterr().out.endswith("0 failed; 10 reused from an earlier run\n")
    assert calls["fit"] == [FIRST]
    assert main([*command, "--neighbors", "1"]) == 0
    assert "reused" not in capsys.readouterr().out


def test_jpld_runs_like_the_other_models(trio, tmp_path, calls):
    table, _ = few(trio, tmp_path / "out", model="jPLD")
    assert list(table["model"]) == 3 * ["jPLD"]
    for row in table:
        alone = everest.detrend(trio / row["file"], model="jPLD", threads=1, **QUICK)
        np.testing.assert_array_equal(everest.Everest(tmp_path / "out" / row["result"]).flux, alone.flux)
        assert row["depth_kept"] == pytest.approx(alone.depth_kept, rel=1e-3)
