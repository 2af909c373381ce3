"""Campaigns that search, with and without pixels in their files."""

import csv

import pytest
from distributed import LocalCluster

import everest_native as everest
from everest_native._base.missions import TESS
from everest_native._campaign import shared_signals
from everest_native._cli import main
from everest_native._io.target import Target
from everest_native._sim import Field, Star, signals, write_field

pytestmark = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
QUICK = {"pld_order": 2, "neighbors": 2, "workers": 1}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root, shared = tmp_path_factory.mktemp("searched"), signals.transit(2307.3, 1.9, 0.1, 3e-3)
    own = [shared, shared, signals.transit(2307.8, 2.7, 0.1, 3e-3), None, None]
    stars = [Star(201000001 + i, 14 if signal else 12, signal, (7, 7)) for i, signal in enumerate(own)]
    write_field(root / "in", Field(seed=3, cadences=500), stars)
    everest.campaign(root / "in", root / "out", search=True, **QUICK)
    return root


def rows(folder):
    with (folder / "candidates.csv").open() as stream:
        return list(csv.DictReader(stream))


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir() if path.is_file()}


def test_the_table_lists_each_host_and_marks_a_shared_ephemeris(root):
    found = rows(root / "out")
    assert [(row["id"][-1], round(float(row["period"]), 1), row["shared_with"]) for row in found] == [
        ("1", 1.9, "201000002"), ("2", 1.9, "201000001"), ("3", 2.7, ""),
    ]  # fmt: skip
    assert {row["report"] for row in found} == {path.name for path in (root / "out").glob("*_candidates.pdf")}
    (alone,) = everest.Everest(next((root / "out").glob("*201000003*.fits"))).search()
    assert float(found[2]["depth"]) == pytest.approx(alone.depth, rel=1e-5)


def test_a_second_run_redoes_only_a_lost_report(root):
    lost = root / "out" / rows(root / "out")[0]["report"]
    before = stamps(root / "out")
    lost.unlink()
    everest.campaign(root / "in", root / "out", search=True, **QUICK)
    assert {name for name, stamp in stamps(root / "out").items() if stamp != before[name]} <= {
        lost.name,
        "candidates.csv",
    }
    assert lost.exists()


def test_light_curves_alone_give_the_same_table_and_follow_the_options(root, tmp_path):
    flags = ["--search", "--no-pixels", "--pld-order", "2", "--neighbors", "2", "--workers", "1"]
    assert main(["campaign", str(root / "in"), "-o", str(tmp_path), *flags]) == 0
    assert rows(tmp_path) == rows(root / "out")
    for path in tmp_path.glob("*.fits"):
        assert path.stat().st_size < (root / "out" / path.name).stat().st_size / 3
    everest.campaign(root / "in", tmp_path, search={"false_alarm": 1e-300, "min_period": 9}, pixels=False, **QUICK)
    assert {row["report"] for row in rows(tmp_path)} == {path.name for path in tmp_path.glob("*_candidates.pdf")}
    assert not rows(tmp_path)


def test_dask_gives_the_same_table(root, tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        everest.campaign(root / "in", tmp_path, search=True, scheduler=cluster, pld_order=2, neighbors=2)
    assert rows(tmp_path) == rows(root / "out")


def test_a_double_period_is_shared_and_another_phase_is_not():
    def row(number, t0, period):
        return {"id": number, "file": "", "t0": t0, "period": period, "duration": 0.1, "transits": 9, "offset": 0}

    assert shared_signals.sharing([row(1, 10, 4), row(2, 14, 8), row(3, 11, 4), row(1, 10, 4)])[:3] == [[1], [0, 3], []]


def test_hosts_give_radii_and_only_a_changed_row_is_redone(root, tmp_path, capsys):
    def run(radius):
        (tmp_path / "hosts.csv").write_text(f"EPIC;radius\n201000001;0,5\n201000003;{radius}\n")
        flags = [
            "--search",
            "--pld-order",
            "2",
            "--neighbors",
            "2",
            "--workers",
            "1",
            "--hosts",
            tmp_path / "hosts.csv",
        ]
        assert main(["campaign", str(root / "in"), "-o", str(tmp_path / "out"), *map(str, flags)]) == 0
        return [(row["verdict"], float(row["radius"] or 0)) for row in rows(tmp_path / "out")]

    earths = pytest.approx(0.5 * 109.08 * (3e-3 / 1.2) ** 0.5, rel=0.06)  # the disc's middle is 1.2 times its mean
    assert run("1,0")[:2] == [("planet candidate", earths), ("planet candidate", 0)]
    assert "lacks 3 of the 5 stars" in capsys.readouterr().err
    assert run("9,0")[2][0] == "eclipsing binary"
    assert "4 reused" in capsys.readouterr().out


def test_an_event_that_three_stars_share_is_an_artefact(tmp_path):
    dips = [(2310.0, 0.15), (2310.05, 0.25), (2309.95, 0.2), (2313.4, 0.2)]
    stars = [Star(201000001 + i, 13, signals.transit(t0, 1e3, days, 4e-3), (7, 7)) for i, (t0, days) in enumerate(dips)]
    write_field(tmp_path / "in", Field(seed=3, cadences=900), stars)
    everest.campaign(tmp_path / "in", tmp_path / "out", search=True, model="rPLD", pld_order=2, workers=1)
    found = rows(tmp_path / "out")
    assert [row["verdict"] for row in found] == ["artefact"] * 3 + ["single event"]
    assert (found[0]["shared_with"], found[0]["reasons"][:20]) == ("201000002 201000003", "2 other stars dim at")


@pytest.mark.parametrize(("others", "degrees", "shared"), [(0, 1, True), (300, 1, False), (0, 0.015, False)])
def test_events_may_coincide_among_many_stars_or_in_one_anothers_light(others, degrees, shared):
    times = [10, 10.05, 10.1, *(11 + n / 20 for n in range(others))]
    fixed = {"verdict": "single event", "duration": 0.2, "span": 27}
    table = [
        fixed | {"file": str(n), "events": [time], "target": Target(TESS, n + 1, 8, position=(0, degrees * n % 80))}
        for n, time in enumerate(times)
    ]
    assert shared_signals.shared_events(table)[0][1] == [1, 2] * shared
