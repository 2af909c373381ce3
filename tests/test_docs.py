"""Runs the Python examples of each page in order, checks what they leave behind, and follows the links."""

import ast
import csv
import inspect
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import everest_native as everest
from everest_native._cli import _parser
from everest_native._sim import Star, signals, write_field

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"(<!-- not run.*\n)?```python\n((?s:.*?))```")
OUTPUT = re.compile(r'\.(?:write|plot|plot_folded|dvs|savefig)\([^"\n#]*"([^"]+)"')
SIGNATURES = {".png": b"\x89PNG", ".pdf": b"%PDF", ".fits": b"SIMPLE", ".ecsv": b"# %ECSV", ".csv": b"time,"}
TARGET, NEIGHBORS = 201000001, {201000002, 201000003, 201000004}
T0, PERIOD, DURATION, DEPTH = 2307.3, 3.1, 0.1, 1e-3  # the planet that the examples mask and fit


def examples(page, run=True):
    return [code for skipped, code in EXAMPLE.findall(page.read_text()) if bool(skipped) != run]


@pytest.fixture(scope="module")
def field(small_field, field_files, tmp_path_factory):
    """The shared field, with that planet in its target."""
    folder = shutil.copytree(field_files[0].parent, tmp_path_factory.mktemp("docs") / "field")
    write_field(folder, small_field, [Star(TARGET, 12.5, signals.transit(T0, PERIOD, DURATION, DEPTH))])
    return folder


def check_planet_is_kept(star):
    phase = np.abs((star.time - T0 + PERIOD / 2) % PERIOD - PERIOD / 2)
    assert set(np.flatnonzero(phase < DURATION / 2)) <= {*star.transitmask, *star.nanmask}
    sound = ~np.isin(np.arange(len(phase)), [*star.badmask, *star.nanmask])
    dip = 1 - np.median(star.flux[sound & (phase < DURATION / 4)]) / np.median(star.flux[sound])
    assert dip == pytest.approx(DEPTH, rel=0.15)


def check_readme(names, printed):
    star = names["star"]
    check_planet_is_kept(star)
    assert f"{star.cdppr} {star.cdpp}" in printed
    np.testing.assert_array_equal(everest.Everest("result.fits").flux, star.flux)


def check_getting_started(names, printed):
    check_planet_is_kept(names["star"])
    transit = names["transit"]
    assert abs(transit.depth - DEPTH) < 3 * transit.depth_err < 0.2 * DEPTH
    assert f"{transit.depth} {transit.depth_err}" in printed
    good = np.array([names["time"], names["flux"], names["error"]])
    assert np.isfinite(good).all()
    assert 0.8 * len(names["star"].time) < good.shape[1] < len(names["star"].time)


def check_inputs(names, printed):
    star = names["star"]
    assert printed.startswith(f"{star.aperture.sum()} False {star.neighbors}")


def check_campaigns(names, printed):
    summary = names["summary"]
    assert set(summary["id"]) == {TARGET, *NEIGHBORS}
    assert all(summary["cdpp"] < summary["cdpp_raw"] / 2)
    assert names["star"].cdpp == pytest.approx(summary["cdpp"][0], rel=0.01)
    with open("catalogue/summary.csv") as file:
        assert [row["error"] for row in csv.DictReader(file)] == [""] * 4


def check_embedding(names, printed):
    corrector, curve = names["corrector"], names["curve"]
    np.testing.assert_array_equal(curve.time.value, names["tpf"].time.value)
    np.testing.assert_array_equal(corrector.aperture_mask, names["tpf"].pipeline_mask)
    assert names["in_transit"].any()
    assert not corrector.cadence_mask[names["in_transit"]].any()
    assert corrector.star.cdpp < corrector.star.cdppr / 2
    assert len(names["figure"].axes) == 2


def check_validation(names, printed):
    runs = names["result"].table
    assert list(runs["depth"]) == [1e-3, 1e-3]
    assert runs["recovered"][runs["masked"]][0] == pytest.approx(1, abs=0.2)
    assert str(names["result"].summary()) in printed


CHECKS = {
    "README.md": check_readme,
    "campaigns.md": check_campaigns,
    "embedding.md": check_embedding,
    "getting-started.md": check_getting_started,
    "inputs.md": check_inputs,
    "validation.md": check_validation,
}


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_do_what_they_say(page, field, fitted, tmp_path, monkeypatch, capsys):
    shutil.copytree(field, tmp_path / "field")
    fitted.write(tmp_path / "star.fits")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        for code in examples(page):
            exec(compile(code, page.name, "exec"), names)
            for name in OUTPUT.findall(code):
                assert Path(name).read_bytes().startswith(SIGNATURES[Path(name).suffix])
    for star in (found for found in names.values() if isinstance(found, everest.Everest)):
        assert {star.id, *star.neighbors} == {TARGET, *NEIGHBORS}
        assert star.cdpp < star.cdppr / 2
    assert page.name in CHECKS, "say in CHECKS what this page's examples must give"
    CHECKS[page.name](names, capsys.readouterr().out)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, run=False)], ids=lambda page: page.name)
def test_the_examples_that_cannot_run_here_fit_the_signatures(page):
    nodes = ast.walk(ast.parse("\n".join(examples(page, run=False))))
    calls = [
        node for node in nodes if isinstance(node, ast.Call) and re.fullmatch(r"everest\.\w+", ast.unparse(node.func))
    ]
    assert calls
    for call in calls:
        inspect.signature(getattr(everest, call.func.attr)).bind(*call.args, **{k.arg: k for k in call.keywords})


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings: lower case, no punctuation, and a number on each repeat."""
    names = [
        re.sub(r"[^\w -]", "", h.strip().lower()).replace(" ", "-") for h in re.findall(r"(?m)^#+ (.*)", prose(page))
    ]
    return {f"{name}-{names[:i].count(name)}" if name in names[:i] else name for i, name in enumerate(names)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere_and_the_commands_parse(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    commands = r"^everest-native ((?:detrend|campaign|plot|inject|fetch|demo)[^#\n\\]*)"
    for command in re.findall(commands, page.read_text(), re.M):
        assert _parser().parse_args(command.split()).run


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs" / "api.md").read_text()
    names = [*everest.__all__, *vars(everest.Everest)]
    assert [name for name in names if name[0] != "_" and not re.search(rf"`(star\.)?{name}\b", text)] == []
