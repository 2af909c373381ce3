"""Writes index.html, and a page for each star."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._base.output_names import candidates_name, dvs_name, result_name
from .._base.warnings import warn
from .._pages.render import FOLDER, SeasonView, StarView, render
from .._search.candidate import ARTEFACT, BINARY, OFF_TARGET, PLANET, SINGLE
from . import summary
from .fitting import PLANETS, TIMES
from .inputs import StarFile
from .state import CANDIDATES, FIGURES, SUMMARY, Receipt, State

INDEX = "index.html"
_SHOWN = 100  # rows at first
_ORDER = (PLANET, SINGLE, BINARY, OFF_TARGET, ARTEFACT)


def claim(state: State) -> None:
    """Until this run has written the page, an earlier run's must not pass for that of new light curves."""
    if _is_ours(state.output / INDEX):
        state.with_summary.append(INDEX)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as stream:
        return b'<meta name="generator" content="everest-native' in stream.read(300)


def season_view(output: Path, star: StarFile, receipt: Receipt | None) -> SeasonView:
    target, title = star.target, Path(star.file).name
    if target and target.season is not None:
        title = f"{target.mission.name} {target.mission.season_key.lower()} {target.season}"
    files = {"Light curve (FITS)": star.result} if receipt else {}
    if receipt and (output / (drawn := dvs_name(Path(star.file)))).exists():
        files["Data validation summary (PDF)"] = drawn
    return SeasonView(title, summary.row_of(star, receipt), files, star.error)


def star_views(state: State, stars: Iterable[StarFile], listed: list[dict[str, Any]] | None) -> Iterator[StarView]:
    """For a campaign, in which each file is a star. `listed` are the rows of its candidates, if it was searched."""
    by_file: dict[str, list[dict[str, Any]]] = {}
    for row in listed or ():
        by_file.setdefault(row["file"], []).append(row)
    for number, star in enumerate(stars):
        receipt, source = state.receipt(star.result) if star.fitted else None, Path(star.file)
        season = season_view(state.output, star, receipt)
        season.error = ""
        signals = by_file.get(star.file, []) if listed is not None and receipt and receipt.searched else None
        name = star.target.name if star.target and star.target.key else star.file
        # A file that lost its result's name to another must not take that one's page.
        page = result_name(source, "html") if receipt else f"failed-{number}.html"
        warnings = [*(receipt.warnings if receipt else ()), *star.warnings]
        files = {"Report (PDF)": candidates_name(source)} if signals else {}
        yield StarView(name, page, [season], signals, warnings, season.row, files, star.error)


def write(state: State, title: str, views: Iterable[StarView]) -> None:
    if not _is_ours(state.output / INDEX) or (state.output / FOLDER).is_file():
        warn(
            "pages_not_written",
            f"{state.output} has an {INDEX} or a file {FOLDER} of another program, so no pages are written. "
            "Move it away, and run again",
        )
        return
    (state.output / FOLDER).mkdir(exist_ok=True)
    _publish(state, f"{FOLDER}/everest.css", render("everest.css"))
    stars: list[StarView] = []
    for star in views:
        _publish(state, f"{FOLDER}/{star.page}", render("star.html", star=star))
        stars.append(star.for_the_table() if stars else star)  # a lone star is shown whole
    names = [star.page for star in stars]
    for name in set(state.recall("pages") or ()) - set(names):
        (state.output / FOLDER / Path(name).name).unlink(missing_ok=True)
    rows = [(star, row) for star in stars for row in star.signals or [{}]]
    rows.sort(key=lambda pair: (_ORDER.index(pair[1]["verdict"]), -pair[1]["snr"]) if pair[1] else (len(_ORDER), 0))
    tables = {name: name for name in (SUMMARY, CANDIDATES, PLANETS, TIMES, *FIGURES) if (state.output / name).exists()}
    only = stars[0] if len(stars) == 1 else None
    index = render("index.html", title=only.name if only else title, rows=rows, tables=tables, shown=_SHOWN, only=only)
    _publish(state, INDEX, index)
    state.remember("pages", sorted(names))


def _publish(state: State, name: str, text: str) -> None:
    """An equal page is left as it is."""
    path, draft = state.output / name, state.scratch / "page.html"
    if not path.is_file() or path.read_bytes() != text.encode():
        draft.write_bytes(text.encode())
        draft.replace(path)
