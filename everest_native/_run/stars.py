"""One run: groups the seasons by star, analyses each star, and lists all the folder's stars."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._base.errors import EverestError, InputError
from .._base.output_names import stem
from .._base.warnings import CodedWarning, collecting_warnings, warn
from .._campaign import fitting, pages, searching, summary
from .._campaign.analysis import rotation_of, signals_of
from .._campaign.inputs import StarFile
from .._campaign.pool import Failure, attempt
from .._campaign.run import absolute
from .._campaign.state import CANDIDATES, State, key, open_state
from .._model.loading import open_record
from .._pages.render import StarView
from .._result.record import Record
from .._result.seasons import are_one_star, is_dated, season_name
from .._version import __version__
from .options import Options
from .results import RunResults
from .seasons import season_of, with_entry
from .targets import Request, flatten, requests

Say = Callable[[str], None]


@dataclass
class Star:
    """All but `seasons` are plain values, which the folder remembers."""

    label: str  # the start of its files' names
    name: str
    seasons: list[StarFile]
    titles: list[str]  # of the seasons, where the archive gave them
    origin: str = ""  # key of all that the following depend on
    signals: list[dict[str, Any]] | None = None
    warnings: list[CodedWarning] = field(default_factory=list)
    rotation: dict[str, Any] = field(default_factory=dict)
    error: str = ""

    @property
    def report(self) -> str:
        return f"{self.label}_candidates.pdf"


def execute(targets: Any, output: Any, options: Options, say: Say) -> RunResults:
    given, folder = flatten(targets), absolute("output", output)
    if not given:
        raise InputError("targets is empty. Give a star's name, its files, or a search result that has rows")
    if options.host and sum(isinstance(each, str) for each in given) > 1:
        raise InputError("host is for one star, but several are named. Run each on its own")
    with collecting_warnings() as warnings, open_state(folder) as state:
        _claim(state)
        stars: dict[str, Star] = {}
        failed: list[Request] = []
        for request in requests(given, state, options, say):
            failed += [request] * bool(request.error)
            for star in _stars_of(request, state, options, say):
                _analyse(star, state, options, say)
                stars[star.label] = star
                _remember(star, state)
        views = _write_lists(state, stars, failed) if stars else {}
    errors = [str(each.error) for each in failed] + [text for star in stars.values() for text in _errors(star)]
    if not any(star.signals is not None for star in stars.values()):
        downloaded = all(Path(season.file).exists() for star in stars.values() for season in star.seasons)
        first = (InputError if downloaded else EverestError)(errors[0])
        raise next((each.error for each in failed if each.error), first)
    warnings += [CodedWarning("season_failed", text) for text in errors]
    seasons = {star.name: [folder / each.result for each in star.seasons if each.fitted] for star in stars.values()}
    return RunResults(folder, [views[label] for label in stars], seasons, errors, warnings)


def _claim(state: State) -> None:
    if state.recall("inputs") is not None:
        raise InputError(f"{state.output}: this folder holds a campaign, whose tables would be replaced. Name another")
    summary.check_replaceable(state.output)
    searching.check_replaceable(state.output)
    fitting.wanted(state, True)
    state.with_summary.append(CANDIDATES)
    pages.claim(state)


def _errors(star: Star) -> Iterator[str]:
    for season, title in zip(star.seasons, star.titles, strict=True):
        if season.error:
            yield f"{f'{star.name}, {title}' if title else season.file}: {season.error}"
    if star.error and any(season.fitted for season in star.seasons):
        yield f"{star.name}: {star.error}"


def _stars_of(request: Request, state: State, options: Options, say: Say) -> list[Star]:
    """A file that names no star belongs to the only one that the others name."""
    sources = list({source.path: source for source in request.sources}.values())
    seasons = [season_of(source, request.host, state, options, say) for source in sources]
    groups: list[list[StarFile]] = []
    known = [each for each in seasons if each.target and each.target.key and not request.name]
    for season in known:
        group = next((group for group in groups if _is_same(season, group[0])), None)
        if group is None:
            groups.append(group := [])
        group.append(season)
    if rest := [each for each in seasons if not any(each is other for other in known)]:
        groups = [groups[0] + rest] if len(groups) == 1 else [*groups, rest]
    if options.host and len([group for group in groups if any(each.fitted for each in group)]) > 1:
        raise InputError("host is for one star, but the files are of several. Run each on its own")
    titles = {str(source.path): source.title for source in sources}
    return [_star(group, request.name, [titles[each.file] for each in group]) for group in groups]


def _is_same(one: StarFile, other: StarFile) -> bool:
    """Two catalogues' numbers, or two names, need a position to agree."""
    a, b = one.target, other.target
    return bool(a and b and (a.name == b.name or (a.position and b.position and are_one_star(a, b))))


def _star(seasons: list[StarFile], asked: str, titles: list[str]) -> Star:
    targets = [each.target for each in seasons if each.target and each.target.key]
    listed = max(targets, key=lambda target: bool(target.id)).name if targets else ""
    own = listed or asked or stem(Path(seasons[0].file))
    name = (
        f"{asked} ({listed})" if asked and listed and asked.upper().replace(" ", "") != listed.replace(" ", "") else own
    )
    label = re.sub(r"[^A-Za-z0-9+-]+", "_", own).strip("_")[:60]
    if label.replace("_", " ") != own or not targets:  # two such names may give one label
        label = f"{label or 'star'}-{key(own, bool(targets) or seasons[0].file)[:6]}"
    return Star(label, name, seasons, titles)


def _analyse(star: Star, state: State, options: Options, say: Say) -> None:
    receipts = [state.receipt(season.result) for season in star.seasons if season.fitted]
    if not receipts:
        star.error = "no season has a light curve"
        return
    star.origin = key(__version__, [each and each.digest for each in receipts], options.analysis[:3])
    earlier = (state.recall("run") or {}).get(star.label)
    if (
        earlier
        and earlier["origin"] == star.origin
        and (not earlier["signals"] or (state.output / star.report).exists())
    ):
        star.signals, star.warnings, star.rotation = earlier["signals"], earlier["warnings"], earlier["rotation"]
        return
    state.withdraw_summary()
    if earlier:
        (state.output / star.report).unlink(missing_ok=True)
    say(f"{star.name}: searching {len(receipts)} season{'s' * (len(receipts) != 1)}")
    if isinstance(failure := attempt(partial(_search, star, state, options)), Failure):
        star.error, star.origin = f"it was not searched: {failure.reason}", ""


def _search(star: Star, state: State, options: Options) -> None:
    with collecting_warnings() as warnings:
        records = _without_repeats([open_record(state.output / each.result) for each in star.seasons if each.fitted])
    signals, found = signals_of(records, options.analysis, state.scratch / star.report)
    if signals:
        state.publish(star.report)
    star.rotation = rotation_of(records, options.analysis.threads)
    star.signals, star.warnings = signals, [*warnings, *found, *star.rotation.pop("rotation_warnings", [])]


def _without_repeats(records: list[Record]) -> list[Record]:
    """Of a season that is there twice at one cadence, as pixels and as the mission's light curve, the pixels."""
    kept: list[Record] = []
    for record in sorted(records, key=lambda record: not record.photometry.has_pixels):
        if any(_overlap(record, other) for other in kept):
            warn(
                "season_left_out",
                f"{record.photometry.label} is left out of the search, since {season_name(record)} is there twice",
            )
        elif not is_dated(record) and any(map(is_dated, records)):
            warn(
                "season_left_out",
                f"{record.photometry.label} is left out of the search, since its times count from an unknown date",
            )
        else:
            kept.append(record)
    return kept


def _overlap(first: Record, second: Record) -> bool:
    a, b = first.photometry, second.photometry
    if a.target.mission != b.target.mission or not 1 / 1.1 < a.step / b.step < 1.1:
        return False
    ours, theirs = a.time[a.usable], b.time[b.usable]
    return bool((theirs.searchsorted(ours + a.step / 2) > theirs.searchsorted(ours - a.step / 2)).any())


def _remember(star: Star, state: State) -> None:
    seasons = [[each.file, each.result, each.error] for each in star.seasons]
    state.remember("run", (state.recall("run") or {}) | {star.label: vars(star) | {"seasons": seasons}})


def _all_stars(state: State, current: dict[str, Star]) -> Iterator[Star]:
    """An earlier run's star stays for as long as its light curves are as it left them, and no other star has them."""
    taken = {season.result for star in current.values() for season in star.seasons}
    for label, fields in state.recall("run").items():
        seasons = [
            StarFile(file, result, None, None, error, fitted=not error) for file, result, error in fields["seasons"]
        ]
        results = [each.result for each in seasons if each.fitted]
        if label in current:
            yield current[label]
        elif results and not taken.intersection(results) and all(map(state.receipt, results)):
            yield Star(**fields | {"seasons": [with_entry(each, state) for each in seasons]})


def _write_lists(state: State, current: dict[str, Star], failed: list[Request]) -> dict[str, StarView]:
    stars, listed, rows, views = list(_all_stars(state, current)), [], [], {}
    for star in stars:
        first = next((each for each in star.seasons if each.fitted), star.seasons[0])
        whose = {"id": first.target and first.target.key, "file": first.file, "report": star.report, "shared_with": ""}
        listed += [whose | {"signal": number} | row for number, row in enumerate(star.signals or (), 1)]
        rows += [replace(each, warnings=tuple(star.warnings)) if each is first else each for each in star.seasons]
        views[star.label] = _view(star, state)
    searching.write_table(state, listed)
    fitting.write_tables(state, listed)
    summary.write(state, rows)
    unknown = [StarView(each.name, f"failed-{i}.html", [], error=str(each.error)) for i, each in enumerate(failed)]
    pages.write(state, state.output.name, [*views.values(), *unknown])
    return views


def _view(star: Star, state: State) -> StarView:
    seasons, warnings = [], list(star.warnings)
    for season, title in zip(star.seasons, star.titles, strict=True):
        receipt = state.receipt(season.result) if season.fitted else None
        seasons.append(pages.season_view(state.output, season, receipt))
        seasons[-1].title = title if title and not season.target else seasons[-1].title
        warnings += [each.about(seasons[-1].title) for each in receipt.row["warnings"]] if receipt else []
    files = {"Report (PDF)": star.report} if star.signals else {}
    return StarView(star.name, f"{star.label}.html", seasons, star.signals, warnings, star.rotation, files, star.error)
