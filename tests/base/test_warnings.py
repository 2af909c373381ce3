"""A warning keeps its code wherever it goes, and the manual lists every code."""

import ast
import copy
import gzip
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
from astropy.table import Table

import everest_native as everest
from everest_native._base.former_warnings import _PHRASES
from everest_native._sim import Field, Star, write_field

from support.stored_stars import STORED, listed_contents

CODES = ["no_neighbors", "few_cadences"]


def codes(warnings):
    return [each.code for each in warnings]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("short")
    write_field(folder, Field(seed=5, cadences=280), [Star(201000001, 13)])
    return folder


@pytest.fixture(scope="module")
def star(folder):
    with pytest.warns(everest.EverestWarning) as caught:
        star = everest.detrend(next(folder.iterdir()), threads=1)
    assert codes(each.message for each in caught) == CODES
    assert {each.filename for each in caught} == {__file__}
    assert pickle.loads(pickle.dumps(caught[0].message)).code == CODES[0]
    return star


def test_codes_survive_copies_and_files(star, tmp_path):
    stored = everest.Everest(star.write(tmp_path / "star.fits"))
    for again in (star, stored, copy.deepcopy(star), pickle.loads(pickle.dumps(star))):
        assert again.warnings == star.warnings
        assert codes(again.warnings) == CODES
    assert isinstance(star.warnings[0], str)
    assert copy.copy(star.warnings[0]).code == CODES[0]


def test_a_file_keeps_a_code_that_its_text_does_not_tell(star, tmp_path):
    other = copy.deepcopy(star)
    other._record.warnings[0].code = "from_a_later_release"
    assert everest.Everest(other.write(tmp_path / "star.fits")).warnings[0].code == "from_a_later_release"


def test_tables_have_codes_and_write_plain_strings(star, tmp_path):
    for table in (star.to_table(), everest.stitch([star])):
        assert codes(table.meta["warnings"]) == CODES
        table.write(tmp_path / "table.ecsv", overwrite=True)
        meta = Table.read(tmp_path / "table.ecsv").meta
        assert (meta["warnings"], meta["codes"]) == (table.meta["warnings"], CODES)


def test_a_table_from_another_process_can_be_written(star, tmp_path):
    script = "import pickle, sys; pickle.load(sys.stdin.buffer).write(sys.argv[1])"
    subprocess.run([sys.executable, "-c", script, tmp_path / "t.ecsv"], input=pickle.dumps(star.to_table()), check=True)
    assert Table.read(tmp_path / "t.ecsv").meta["warnings"] == star.warnings


def test_the_summary_has_the_codes_also_from_receipts(folder, tmp_path):
    for _ in range(2):
        with pytest.warns(everest.EverestWarning) as caught:
            summary = everest.campaign(folder, tmp_path, workers=1)
        assert [(each.message.code, each.filename) for each in caught] == [("no_cbvs", __file__)]
        assert summary["warning_codes"][0].split() == CODES


@pytest.mark.parametrize("listing", sorted(STORED.glob("*.json")), ids=lambda path: path.stem)
def test_warnings_of_earlier_releases_get_codes(listing):
    (path,) = STORED.glob(f"{listing.stem}.*.gz")
    star = pickle.loads(gzip.decompress(path.read_bytes())) if "pickle" in path.name else everest.Everest(path)
    assert star.warnings == listed_contents(path)["warnings"]
    for each in [*star.warnings, *star._record.photometry.warnings]:
        assert (each.code == "other") == each.startswith("λ, 'quotes'")  # no release wrote that one


def test_the_manual_lists_exactly_the_codes_that_the_package_gives():
    given = set()
    for path in Path(everest.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            called = isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("warn", "CodedWarning")
            if called and isinstance(node.args[0], ast.Constant):
                given.add(node.args[0].value)
    page = (Path(__file__).parents[2] / "docs" / "warnings.md").read_text().split("\n## ", 1)[1]
    rows = re.findall(r"^\| (`.*?) \| \S.* \| \S.* \|$", page, re.MULTILINE)
    listed = [code for row in rows for code in re.findall("`(.*?)`", row)]
    assert sorted(listed) == sorted(given | {*_PHRASES, "other"})
    assert all(re.fullmatch("[a-z0-9]+(_[a-z0-9]+)*", code) for code in listed)
