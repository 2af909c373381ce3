"""The everest-native command, and what importing the package costs."""

import ast
import graphlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import everest_native as everest
from everest_native._cli import main
from everest_native._cli.wording import with_flags

from support import reference

PACKAGE = Path(everest.__file__).parent


def test_detrend_writes_what_the_function_gives(field_files, fitted, tmp_path, capsys):
    target, *neighbors = map(str, field_files)
    assert main(["detrend", target, "-o", str(tmp_path / "new"), "--neighbors", *neighbors]) == 0
    (written,) = (tmp_path / "new").iterdir()
    assert written.name == "ktwo201000001-c05_lpd_everest.fits"
    np.testing.assert_array_equal(everest.Everest(written).flux, fitted.flux)
    assert f"{fitted.cdppr:.1f} -> {fitted.cdpp:.1f} ppm" in capsys.readouterr().out


def test_no_safeguards_gives_the_papers_fit(field_files, fitted, tmp_path):
    target, *neighbors = map(str, field_files)
    assert main(["detrend", target, "-o", str(tmp_path), "--no-safeguards", "--neighbors", *neighbors]) == 0
    flux = everest.Everest(next(tmp_path.iterdir())).flux
    np.testing.assert_array_equal(flux, everest.detrend(target, neighbors=neighbors, safeguards=False).flux)
    assert reference.ppm(flux, fitted.flux) > 1


def test_options_reach_the_fit(field_files, tmp_path):
    options = "--model jpld --neighbors 2 --pld-order 2 --breakpoints 300 --planet 2307 2 0.1 --aperture pipeline"
    assert main(["detrend", str(field_files[0]), "-o", str(tmp_path), *options.split()]) == 0
    star = everest.Everest(next(tmp_path.iterdir()))
    same = everest.detrend(
        field_files[0],
        model="jPLD",
        neighbors=2,
        pld_order=2,
        breakpoints=[300],
        planets=[(2307, 2, 0.1)],
        aperture="pipeline",
    )
    assert star.lam.shape == (2, 2)
    assert reference.ppm(star.flux, same.flux) == 0


@pytest.mark.parametrize(
    ("contents", "cause"), [(None, "no such file"), (0, "empty"), (100_000, "cut short"), (b"1,2\n", "not a FITS")]
)
def test_a_bad_file_gives_one_line_and_no_output(field_files, tmp_path, capsys, contents, cause):
    path = tmp_path / "bad.fits"
    if contents is not None:
        path.write_bytes(field_files[0].read_bytes()[:contents] if isinstance(contents, int) else contents)
    assert main(["detrend", str(path), "-o", str(tmp_path / "out")]) == 1
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert str(path) in line
    assert cause in line
    assert not printed.out
    assert not (tmp_path / "out").exists()


def test_one_bad_file_costs_no_other_and_no_result_replaces_another(field_files, tmp_path, capsys):
    twin = shutil.copy(field_files[0], tmp_path)
    files = ["missing.fits", str(field_files[0]), twin]
    assert main(["detrend", *files, "-o", str(tmp_path / "out"), "--model", "rPLD"]) == 1
    assert len(list((tmp_path / "out").iterdir())) == 1
    assert "would replace" in capsys.readouterr().err


def test_a_whole_run_loads_no_heavy_library(field_files, tmp_path):
    code = "import sys; from everest_native._cli import main; assert main(sys.argv[1:]) == 0; print(*sys.modules)"
    command = [sys.executable, "-c", code, "detrend", field_files[0], "-o", tmp_path]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "everest_native._model.fit" in loaded
    assert not {"matplotlib", "dask", "astroquery", "scipy", "lightkurve"} & set(loaded)


def test_a_source_folder_without_a_core_explains_itself(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("*.so", "*.pyd", "__pycache__"))
    code = (
        "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'ditable' not in repr(f)]; import everest_native"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "start Python in another folder" in done.stderr


def test_a_missing_extra_is_named(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightkurve", None)
    with pytest.raises(everest.EverestError, match=r"needs lightkurve.*\[lightkurve\]"):
        fitted.to_lightkurve()


def test_no_module_imports_itself_in_a_circle():
    """Imports inside functions count too."""
    modules = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
    graph = {}
    for name, path in modules.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*name[: len(name) - node.level], *(node.module or "").split(".")[: None if node.module else 0])
                for alias in node.names:
                    places = [(*base, alias.name), (*base, alias.name, "__init__"), base, (*base, "__init__")]
                    graph[name] |= set([place for place in places if place in modules][:1])
    graph["_base", "native"].clear()  # it names the compiled core through the package
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_a_count_of_neighbours_may_come_before_the_file(field_files, tmp_path):
    assert main(["detrend", "--pld-order", "1", "--neighbors", "2", str(field_files[0]), "-o", str(tmp_path)]) == 0
    assert len(everest.Everest(next(tmp_path.iterdir())).neighbors) == 2


def test_an_output_that_is_a_file_is_refused(field_files, capsys):
    assert main(["detrend", str(field_files[0]), "-o", str(field_files[1])]) == 1
    assert "-o names the folder" in capsys.readouterr().err


QUICK = ["--model", "rPLD", "--pld-order", "1"]


def test_the_line_gives_the_aperture_and_says_when_a_result_was_replaced(field_files, tmp_path, capsys):
    options = ["--aperture", "threshold", "--quality-bitmask", "hard"]
    for again in (False, True):
        assert main(["detrend", str(field_files[0]), "-o", str(tmp_path), *QUICK, *options]) == 0
        line = capsys.readouterr().out
        assert ("replaced an earlier result" in line) == again
    same = everest.detrend(field_files[0], model="rPLD", pld_order=1, aperture="threshold", quality_bitmask="hard")
    assert f"threshold aperture of {same.aperture.sum()} pixels" in line
    np.testing.assert_array_equal(everest.Everest(next(tmp_path.iterdir())).flux, same.flux)
    assert set(np.flatnonzero(same.quality & 2**20)) & set(same.badmask)  # thruster firings, which the paper keeps


@pytest.mark.parametrize("ending", ["csv", "ecsv"])
def test_detrend_writes_tables(field_files, tmp_path, ending):
    assert main(["detrend", str(field_files[0]), "-o", str(tmp_path), *QUICK, "--format", ending]) == 0
    table = Table.read(tmp_path / f"ktwo201000001-c05_lpd_everest.{ending}", format=f"ascii.{ending}")
    np.testing.assert_array_equal(table["flux"], everest.detrend(field_files[0], model="rPLD", pld_order=1).flux)


def test_both_commands_write_a_png_summary(field_files, tmp_path):
    assert main(["detrend", "--dvs-format", "png", str(field_files[0]), "-o", str(tmp_path), *QUICK]) == 0
    assert main(["plot", str(next(tmp_path.glob("*.fits"))), "--format", "png", "-o", str(tmp_path / "again")]) == 0
    for folder in (tmp_path, tmp_path / "again"):
        assert (folder / "ktwo201000001-c05_lpd_dvs.png").read_bytes().startswith(b"\x89PNG")


def test_a_campaign_takes_the_named_options(field_files, tmp_path):
    options = [*QUICK, "--aperture", "threshold", "--quality-bitmask", "hard", "--workers", "1"]
    assert main(["campaign", str(field_files[0].parent), "-o", str(tmp_path), *options]) == 0
    same = everest.detrend(field_files[0], model="rPLD", pld_order=1, aperture="threshold", quality_bitmask="hard")
    np.testing.assert_array_equal(everest.Everest(next(tmp_path.rglob("ktwo201000001*.fits"))).flux, same.flux)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("detrend --pld-order 7", "error: --pld-order is 7, but"),
        ("detrend --threads 0", "error: --threads is 0, but"),
        ("detrend --quality-bitmask -1", "error: --quality-bitmask is -1, but"),
        (
            "detrend --aperture round",
            "--aperture is 'round', but must be 'auto', 'pipeline', 'threshold', 'all' or a K2",
        ),
        ("detrend --campaign 6", ": --campaign is 6, but this file is of campaign 5. Leave --campaign out"),
        ("detrend --neighbors 1000", "error: --neighbors is 1000, but"),
        ("detrend --pld-order 1", "name their folder as --neighbors"),
        ("inject --depths 2", "error: --depths is [2.0], but"),
    ],
)
def test_errors_and_warnings_name_flags(field_files, tmp_path, capsys, words, said):
    command, *options = words.split()
    main([command, shutil.copy(field_files[0], tmp_path), "-o", str(tmp_path / "out"), *options])
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("harmed: use model='jPLD'", "harmed: use --model jPLD"),
        ("in badmask; quality_bitmask=2048 takes them", "in badmask; --quality-bitmask 2048 takes them"),
        ("of which quality_bitmask= can mask fewer", "of which --quality-bitmask can mask fewer"),
        ("Mask known eclipses with planets=, and", "Mask known eclipses with --planet, and"),
        ("as with campaign=5 or --campaign 5", "as with --campaign 5"),
        ("Give campaign= or --campaign", "Give --campaign"),
        ("model=2/a.fits: runs/model=3: the model is not finite", None),
        ("a.fits: period is -2, but must be positive", None),
    ],
)
def test_keywords_become_flags_but_paths_and_prose_stay(python, command):
    assert with_flags(python, {"--model", "--quality-bitmask", "--planet", "--campaign"}) == (command or python)
