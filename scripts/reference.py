"""Writes docs/api.md from the docstrings, as plain Markdown that needs no site to be read."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import everest_native as everest
from everest_native._api.candidates import Candidates
from everest_native._api.likelihood import Likelihood
from everest_native._api.location import Location
from everest_native._api.planets import PlanetFit
from everest_native._inject.result import Injections
from everest_native._planets.ephemeris import FittedTransit
from everest_native._run.results import RunResults
from everest_native._search.candidate import Candidate
from everest_native._search.rotation import Rotation

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"
FIRST = ("run", "detrend", "from_light_curve", "Everest", "search", "fit_planets", "likelihood")
RESULTS = (
    Candidates,
    Candidate,
    Location,
    FittedTransit,
    Likelihood,
    PlanetFit,
    Rotation,
    RunResults,
    Injections,
)  # users get these, and never import them
OPENING = """\
<!-- Made by scripts/reference.py: edit the docstrings. -->
# Reference

These names are public, and programs that use them keep working in later releases. Anything that starts with an
underscore may change. `__version__` is the release. The examples follow these lines:

```python
import everest_native as everest

paths = everest.example_field("field")
star = everest.detrend(paths[0])
```
"""


def _line(text: str) -> str:
    return " ".join(text.split())


def _markdown(doc: str) -> Iterator[str]:
    """The paragraphs of a docstring in NumPy's style."""
    summary, *sections = re.split(r"(?m)^(\w+)\n-{3,}\n", doc)
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = re.findall(r"(?m)^(\S.*)\n?((?:    .*\n?)*)", body)
        if title == "Examples":
            yield "```pycon\n" + re.sub(r" *# doctest:.*", "", body.strip()) + "\n```"
        elif title in ("Returns", "Raises"):
            yield from (f"**{title}** `{kind}`. {_line(text)}".strip() for kind, text in entries)
        else:
            rows = [f"| `{'`, `'.join(names.split(', '))}` | {_line(text)} |" for names, text in entries]
            yield "\n".join([f"| {title.removesuffix('s')} | Meaning |", "|---|---|", *rows])


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    call = name + str(inspect.Signature(bare))
    return "```text\n" + textwrap.fill(call, 100, subsequent_indent="    ") + "\n```"


def documented() -> Iterator[tuple[str, Any]]:
    """The public objects, in the page's order."""
    names = [
        *FIRST,
        *(name for name in sorted(everest.__all__, key=str.swapcase) if name not in FIRST and name[0] != "_"),
    ]
    yield from ((name, getattr(everest, name)) for name in names)
    yield from ((kind.__name__, kind) for kind in RESULTS)


def members(kind: type) -> dict[str, Any]:
    """Its own public methods and attributes that have a docstring."""
    public = {name: member for name, member in vars(kind).items() if name[0] != "_"}
    described = (inspect.isfunction(member) or inspect.isdatadescriptor(member) for member in public.values())
    return {
        name: member for (name, member), kept in zip(public.items(), described, strict=True) if kept and member.__doc__
    }


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"## {name}"
    if inspect.isfunction(thing) or (thing not in RESULTS and "__init__" in vars(thing)):
        yield _call(f"everest.{name}", thing)
    yield from _markdown(inspect.getdoc(thing) or "")
    inside = members(thing) if inspect.isclass(thing) else {}
    if rows := [f"| `{key}` | {_line(item.__doc__)} |" for key, item in inside.items() if not callable(item)]:
        yield "\n".join(["| Attribute | Meaning |", "|---|---|", *rows])
    for key, method in (pair for pair in inside.items() if callable(pair[1])):
        yield from (f"### {name}.{key}", _call(key, method), *_markdown(inspect.getdoc(method) or ""))


def render() -> str:
    return OPENING + "".join(f"\n{part}\n" for name, thing in documented() for part in _entry(name, thing))


if __name__ == "__main__":
    PAGE.write_text(render())
