"""Runs the Python examples of each page in order, and follows the links between pages."""

import re
import shutil
import warnings
from pathlib import Path

import pytest

import everest_native as everest
from everest_native._cli import _parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"(<!-- not run.*\n)?```python\n((?s:.*?))```")


def examples(page):
    return [code for skipped, code in EXAMPLE.findall(page.read_text()) if not skipped]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, field_files, fitted, tmp_path, monkeypatch):
    shutil.copytree(field_files[0].parent, tmp_path / "field")
    fitted.write(tmp_path / "star.fits")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        for code in examples(page):
            exec(compile(code, page.name, "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere_and_the_commands_parse(page):
    text = page.read_text()
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    for command in re.findall(r"^everest-native ((?:detrend|campaign|plot|inject|fetch|demo)[^#\n\\]*)", text, re.M):
        assert _parser().parse_args(command.split()).run


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs" / "api.md").read_text()
    names = [*everest.__all__, *vars(everest.Everest)]
    assert [name for name in names if name[0] != "_" and not re.search(rf"`(star\.)?{name}\b", text)] == []
