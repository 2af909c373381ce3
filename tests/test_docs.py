"""Runs each page's examples in an empty folder, checks what they leave behind, and follows the links."""

import ast
import doctest
import inspect
import re
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import reference
import tutorials
from matplotlib import pyplot

import everest_native as everest
from everest_native._api import example
from everest_native._cli import _parser, main
from everest_native._sim.examples import PLANET, PLANET_DEPTH

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
OUTPUT = re.compile(r'\.(?:write|plot\w*|dvs|savefig|report)\([^"\n#]*"([^"]+\.\w+)"')
SIGNATURES = {".png": b"\x89PNG", ".pdf": b"%PDF", ".fits": b"SIMPLE", ".csv": (b"time,", b"verdict,")}
SIGNATURES[".tex"] = rb"\begin{table}"
NUMBER = re.compile(r"\d[\d,]*\.?\d*")


def examples(page, run=True):
    return [block["code"] for block in tutorials.BLOCK.finditer(page.read_text()) if bool(block["skip"]) != run]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """`write_field`, but each field is simulated only once."""
    write, made = example.write_field, {}

    def copied(folder, field, stars, compress):
        if field.mission not in made:
            made[field.mission] = write(tmp_path_factory.mktemp("example"), field, stars, compress)
        folder.mkdir(parents=True, exist_ok=True)
        return [Path(shutil.copy(path, folder)) for path in made[field.mission]]

    return copied


@pytest.fixture
def empty_folder(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(example, "write_field", simulated)
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        yield
    pyplot.close("all")


def check_planet(signal):
    assert signal.verdict == "planet candidate"
    assert signal.period == pytest.approx(PLANET.period, abs=4 * signal.period_err)
    assert signal.depth == pytest.approx(PLANET_DEPTH, abs=3 * signal.depth_err)


def check_fitted(names):
    assert names["star"].cdpp < names["star"].cdppr / 2


def check_first_star(names):
    good = np.array([names["time"], names["flux"], names["error"], names["flat"]])
    assert np.isfinite(good).all()
    assert 0.9 * len(names["star"].time) < good.shape[1] < len(names["star"].time)
    np.testing.assert_array_equal(everest.Everest("star.fits").flux, names["star"].flux)


def check_radius(row):
    """Of the example's planet, for a star of 0.9 solar radii."""
    assert row["radius"] == pytest.approx(0.9 * 109.08 * np.sqrt(PLANET_DEPTH / 1.15), abs=3 * row["radius_err"])


def check_readme(names):
    check_planet(names["planet"])
    check_radius(names["fit"].to_table()[0])


def check_planet_tutorial(names):
    check_planet(names["planet"])
    check_radius(names["row"])
    assert names["row"]["depth"] == pytest.approx(PLANET_DEPTH, abs=3 * names["row"]["depth_err"])
    assert names["fit"].converged
    assert len(names["planet"].tests) == 13
    assert [signal.verdict for signal in names["impostors"]] == ["eclipsing binary", "off target"]
    assert names["transit"].depth == pytest.approx(PLANET_DEPTH, abs=3 * names["transit"].depth_err)
    masked = names["masked"]
    middle = masked.good & (np.abs(PLANET.offsets(masked.time)) < PLANET.duration / 6)
    assert 1 - masked.flat[middle].mean() == pytest.approx(PLANET_DEPTH, rel=0.15)


def check_variable_star(names):
    assert names["star"].period == pytest.approx(0.53, abs=1e-4)
    assert names["final"] < names["raw"] / 5
    assert names["spin"].period == pytest.approx(9.4, rel=0.05)


def check_tess_field(names):
    assert list(names["candidates"]["verdict"]) == ["planet candidate"]
    transit = names["transit"]
    assert transit.depth < transit.undiluted_depth == pytest.approx(4e-3, abs=3 * transit.undiluted_depth_err)


def check_embedding(names):
    corrector, curve = names["corrector"], names["curve"]
    np.testing.assert_array_equal(curve.time.value, names["tpf"].time.value)
    np.testing.assert_array_equal(corrector.aperture_mask, names["tpf"].pipeline_mask)
    assert names["in_transit"].any()
    assert not corrector.cadence_mask[names["in_transit"]].any()
    assert corrector.star.cdpp < corrector.star.cdppr / 2
    assert len(names["figure"].axes) == 2


def check_validation(names):
    cells = names["result"].completeness()
    assert list(cells["passed"][cells["depth"] > 1e-4]) == [1, 1]


def check_run(names):
    (planet,) = names["results"].planets
    check_radius(planet)


def check_light_curves(names):
    assert [names["found"][0].period, names["spin"].period] == pytest.approx([3.3, 4.4], abs=0.02)
    assert names["depth"].mean() == pytest.approx(0.002, abs=3 * names["depth"].std())
    assert names["depth"].std() < 2e-4


CHECKS = {
    "run.md": check_run,
    "light-curves.md": check_light_curves,
    "README.md": check_readme,
    "api.md": check_fitted,
    "embedding.md": check_embedding,
    "first-star.md": check_first_star,
    "planet.md": check_planet_tutorial,
    "tess-field.md": check_tess_field,
    "validation.md": check_validation,
    "variable-star.md": check_variable_star,
}


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_do_what_they_say(page, empty_folder):
    names = {"__name__": "__main__"}
    fresh = tutorials.run_page(page, names)
    for name in OUTPUT.findall("".join(examples(page))):
        assert Path(name).read_bytes().startswith(SIGNATURES[Path(name).suffix])
    assert page.name in CHECKS, "say in CHECKS what this page's examples must give"
    CHECKS[page.name](names)
    # Another CPU may tip a choice of λ, which moves the large figures a little and the noise's own a lot.
    stale = "run: python3 scripts/run.py docs"
    assert re.findall(r"[A-Za-z]+", fresh) == re.findall(r"[A-Za-z]+", page.read_text()), stale
    assert numbers(fresh) == pytest.approx(numbers(page.read_text()), rel=0.1, abs=20), stale


def test_the_docstrings_examples_run(empty_folder):
    names = {}
    tutorials.run_page(reference.PAGE, names)
    things = [thing for _, thing in reference.documented()]
    things += [member for thing in things if inspect.isclass(thing) for member in reference.members(thing).values()]
    runner = doctest.DocTestRunner()
    for thing in things:
        doc = inspect.getdoc(thing)
        runner.run(doctest.DocTestParser().get_doctest(doc, dict(names), doc[:40], None, None))
        if inspect.isfunction(thing) and thing.__annotations__["return"] is not None:
            assert "\nReturns\n" in doc, thing
    assert (runner.failures, runner.tries > 25) == (0, True)


def test_the_reference_is_that_of_the_docstrings():
    assert reference.PAGE.read_text() == reference.render(), "run: python scripts/reference.py"
    names = [*everest.__all__, *vars(everest.Everest)]
    assert [name for name in names if name[0] != "_" and not re.search(rf"[`. ]{name}\b", reference.render())] == []


def test_the_commands_run_one_after_another(empty_folder):
    commands = re.findall(r"(?m)^everest-native (.*)", (ROOT / "docs" / "commands.md").read_text())
    assert [main(command.split()) for command in commands] == [0] * 7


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
    commands = r"^everest-native ((?:run|detrend|search|campaign|plot|inject|fetch|demo)[^#\n\\]*)"
    for command in re.findall(commands, page.read_text(), re.M):
        assert _parser().parse_args(shlex.split(command)).run


def test_the_manual_stays_short_enough_to_read():
    assert sum(len(page.read_text().split()) for page in PAGES if page != reference.PAGE) <= 24_000
