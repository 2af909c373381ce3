"""What results look like in a notebook."""

from collections.abc import Sequence
from typing import Any

from .._result.record import Record
from .._result.seasons import season_name
from .._search.rows import as_row
from .._search.vetting import Outcome
from .pictures import curve_pictures, fold_picture
from .render import SeasonView, render


def curve_html(record: Record) -> str:
    star = record.photometry
    row = {"model": record.model, "cdpp": record.cdpp, "cdpp_raw": record.cdppr, "crowding": star.stamp.crowding}
    season = SeasonView(season_name(record), row | {"pictures": curve_pictures(record)})
    return render("notebook.html", name=star.target.name, season=season, warnings=record.warnings)


def candidates_html(outcome: Outcome, warnings: Sequence[str]) -> str:
    pairs = zip(outcome.candidates, outcome.findings.found, strict=True)
    signals = [as_row(each) | {"picture": fold_picture(outcome.findings, finding)} for each, finding in pairs]
    return render("notebook.html", name=outcome.name, signals=signals, warnings=warnings)


def planets_html(name: str, rows: Sequence[dict[str, Any]], warnings: Sequence[str]) -> str:
    return render("notebook.html", name=name, planets=rows, warnings=warnings)
