"""Fills the templates. Jinja escapes every value, so names and headers stay text."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any
from urllib.parse import quote

from .._base.warnings import CodedWarning
from .._fitting.tables import as_text, rounded
from .._version import __version__
from .pictures import Picture, ticks

FOLDER = "pages"


@dataclass
class SeasonView:
    title: str
    row: dict[str, Any] = field(default_factory=dict)  # of summary.csv, with its "pictures"
    files: dict[str, str] = field(default_factory=dict)  # in the output folder, by what they are
    error: str = ""


@dataclass
class StarView:
    name: str
    page: str  # its file in FOLDER
    seasons: list[SeasonView]
    signals: list[dict[str, Any]] | None = None  # rows of candidates.csv, with "picture" and "fit"; None: not searched
    warnings: list[CodedWarning] = field(default_factory=list)
    rotation: dict[str, Any] = field(default_factory=dict)  # with the columns of summary.csv
    files: dict[str, str] = field(default_factory=dict)
    error: str = ""

    @property
    def first(self) -> dict[str, Any]:
        """The row of the first season that has a light curve."""
        return next((season.row for season in self.seasons if season.row.get("pictures")), {})

    @property
    def codes(self) -> list[str]:
        return list(dict.fromkeys(each.code for each in self.warnings))

    def for_the_table(self) -> "StarView":
        """Without its large pictures, which would fill the memory in a whole campaign."""
        row = {name: self.first.get(name) for name in ("magnitude", "cdpp")}
        row["pictures"] = self.first and {"thumbnail": self.first["pictures"]["thumbnail"]}
        seasons = [SeasonView(season.title, row) for season in self.seasons]
        return replace(self, seasons=seasons, rotation={"rotation_period": self.rotation.get("rotation_period")})

    def without_files(self) -> "StarView":
        return replace(self, files={}, seasons=[replace(season, files={}) for season in self.seasons])

    @property
    def verdict(self) -> str:
        """Of a star without signals."""
        return "failed" if self.error else "not searched" if self.signals is None else "no signal"


def _number(value: Any, form: str = ".4g", factor: float = 1) -> str:
    return format(factor * value, form) if isinstance(value, int | float) and math.isfinite(value) else ""


def _measured(row: dict[str, Any], name: str, factor: float = 1) -> str:
    """A value with its errors, or its limit."""
    parts = rounded(row, name, factor) if name in row else ()
    return f"{parts[0]} ± {parts[1]}" if len(parts) == 3 and parts[1] == parts[2] else as_text(parts)


def _line(picture: Picture) -> Iterator[tuple[float, float]]:
    """From 0 to 1 on both axes."""
    (low, high), count = picture["y"], len(picture["line"])
    return ((i / (count - 1), min(max((y - low) / (high - low), 0), 1)) for i, y in enumerate(picture["line"]))


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader(__name__.rpartition(".")[0])
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.filters |= {"number": _number, "measured": _measured, "link": lambda name: quote(os.fsencode(name), "")}
    templates.globals |= {"ticks": ticks, "line": _line, "version": __version__, "folder": FOLDER}
    return templates


def render(template: str, **values: Any) -> str:
    """A file's name that is not valid text is spelt out as escapes."""
    text: str = _templates().get_template(template).render(**values)
    return text.encode("utf-8", "backslashreplace").decode()
