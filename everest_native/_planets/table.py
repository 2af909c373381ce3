"""Reads a table of known planets: ID, t0, period and duration."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from pathlib import Path

from .._base.errors import InputError, naming
from .._base.timeline import FULL_JULIAN_DATE
from .._base.types import PathLike
from .._base.warnings import collecting_warnings, pass_on, warn
from .._io.names import is_position_name
from .._io.star_table import (
    BLANKS,
    STAR,
    Rows,
    cells_of,
    content_lines,
    find_header,
    is_remark,
    listed,
    rows_below,
    star_number,
    without_comment,
    wrong_width,
)
from .._io.table_text import SEPARATORS, Numbers, is_comment, plain_lines, read_text, split_rows
from .._io.target import Target
from .columns import ROLES, Layout, find_roles, is_unit_row, lacking, make_layout
from .ephemeris import check_ephemeris
from .formats import read_declared

Ephemeris = tuple[float, float, float]
Star = int | str  # a catalogue number, or the name of a star that has none


@dataclass(frozen=True)
class _Entry:
    """One row, in days. None stands for an empty cell."""

    line: int
    star: Star | None
    t0: float | None
    period: float | None
    duration: float | None
    names: tuple[str, ...]  # of the planet, the surest first; any may be empty
    default: bool


def table_key(target: Target) -> Star | None:
    """Under which a table holds this star. A name such as 'KIC 6922244' is read there as its number."""
    key = target.key
    return star_number(key, set(), True) if isinstance(key, str) and STAR.fullmatch(key) else key


def read_planet_table(path: PathLike, names: Callable[[], Container[str]] = tuple) -> dict[Star, list[Ephemeris]]:
    """The (t0, period, duration) in days of each star's planets, by `table_key`.

    `names` gives those of the stars without a catalogue number. It is called only if an ID is no number.
    t0 is as given: a full BJD, or in the mission's system. If the header names an offset, it is added.
    What was assumed or left out gets a warning.
    """
    with naming(path), collecting_warnings() as found:
        content = read_text(Path(path))
        layout, rows = read_declared(content) or _table(plain_lines(content))
        planets = _planets(_entries(layout, rows, names), layout)
        if not planets:
            warn("planet_table_empty", "it lists no usable planet, so nothing is masked")
    pass_on(each.about(path) for each in found)
    return planets


def _table(lines: list[str]) -> tuple[Layout, Rows]:
    plain = content_lines(lines)
    if not plain and not any(map(is_comment, lines)):
        raise InputError("it is empty, but must be a table with the columns ID, t0, period and duration")
    index, header, found = find_header(lines, lambda cells: len(find_roles(cells)) / len(ROLES))
    if found:
        return _below_header(lines, index, header, found)
    for separator in SEPARATORS if plain else ():
        cells = cells_of(lines[plain[0]], separator)
        if len(cells) == len(ROLES) and STAR.fullmatch(cells[0]):
            warn(
                "planet_table_layout",
                "it has no header, so its columns are taken as ID, t0, period and duration, in days",
            )
            return Layout(len(ROLES)), list(split_rows(lines, separator))
    with naming(f"line {index + 1}"):
        raise lacking(header)


def _below_header(lines: list[str], index: int, header: list[str], separator: str) -> tuple[Layout, Rows]:
    rows = rows_below(lines, index, header, separator)
    unit_row = rows.pop(0)[1] if rows and is_unit_row(rows[0][1]) else []
    with naming(f"line {index + 1}"):
        if separator == " " and unit_row and len(unit_row) != len(header):
            raise InputError(
                "the row of units below has fewer or more words than there are columns, so it is unclear which is "
                "whose. Put them in the names, as in duration_hours"
            )
        return replace(make_layout(header, unit_row, lines[:index]), commas=separator == ","), rows


def _entries(layout: Layout, rows: Rows, known: Callable[[], Container[str]]) -> list[_Entry]:
    rows = [(line, without_comment(cells, layout.width)) for line, cells in rows]
    numbers = Numbers(cells[i] for _, cells in rows for i in layout.values if i < len(cells))
    catalogues = {"TIC"} if layout.tic else set()
    entries, remarks, short = [], [], []
    for line, cells in rows:
        if is_remark(cells):
            remarks.append(line)
            continue
        with naming(f"{layout.counted} {line}"):
            if any(cells[layout.width :]) or len(cells) <= max(layout.star, *layout.values):
                raise wrong_width(cells, layout.width)
            if len(cells) < layout.width - layout.remarks:
                short.append(line)
            _check_unsplit(cells, layout)
            cells = cells + [""] * (layout.width - len(cells))
            name = cells[layout.star].removeprefix("'")  # which keeps a spreadsheet from running it as a formula
            named = not STAR.fullmatch(name) and (is_position_name(name) or name in known())
            star = name if named else star_number(cells[layout.star], catalogues, layout.archive)
            t0, period, duration = _days(cells, layout, numbers)
            names = tuple("" if cells[column].lower() in BLANKS else cells[column] for column in layout.planet)
            default = layout.default is not None and cells[layout.default] in ("1", "1.0")
            entries.append(_Entry(line, star, t0, period, duration, names, default))
    if remarks:
        warn("planet_table_layout", f"text that is no row of the table is ignored ({_lines(remarks, layout)})")
    if short:  # no error, since spreadsheets leave out the empty cells at the end of a row
        warn(
            "planet_table_layout",
            f"rows with fewer cells than the header are taken to lack the last ones ({_lines(short, layout)}). "
            "If they lack others, their planets are wrong",
        )
    if "TIC" in catalogues:
        warn("planet_table_tic", "its IDs are TIC numbers, which suit TESS data only")
    return entries


def _check_unsplit(cells: list[str], layout: Layout) -> None:
    """Decimal commas between commas make whole numbers of t0 and the period, and push the rest into later columns."""
    whole = [cell.isdigit() for cell in cells]
    if layout.commas and all(whole[i] for i in layout.values) and sum(whole[min(layout.values) :]) >= 5:
        raise InputError(
            "its numbers are all whole, as if split at decimal commas. Write them with a decimal point, "
            "or separate the cells by semicolons"
        )


def _days(cells: list[str], layout: Layout, numbers: Numbers) -> list[float | None]:
    """t0, period and duration."""
    t0, period, duration = (
        None if cells[column].lower() in BLANKS else numbers.read(role, cells[column])
        for role, column in zip(ROLES[1:], layout.values, strict=True)
    )
    if t0 is not None and t0 < FULL_JULIAN_DATE:
        t0 += layout.offset
    if duration is not None and duration >= 1 and layout.duration_per_day is None:
        raise InputError(
            f"the duration is {duration:g}, which is long for days and may be hours. "
            "Name the column duration_hours or duration_days"
        )
    period = period and period / layout.period_per_day
    duration = duration and duration / (layout.duration_per_day or 1)
    if not layout.survey and t0 is not None and period and duration:  # a single transit's period is often given as 0
        check_ephemeris(t0, period, duration)
    return [t0, period, duration]


def _planets(entries: list[_Entry], layout: Layout) -> dict[Star, list[Ephemeris]]:
    """One ephemeris for each planet. The archive has a row for each paper, and most papers give only some values."""
    planets: dict[Star, list[Ephemeris]] = {}
    incomplete, disputed = [], []
    for (star, _), group in _groups(entries).items():
        ephemeris = _ephemeris(group)
        if ephemeris is None:
            incomplete.append(group[0].line)
        elif ephemeris not in planets.setdefault(star, []):
            planets[star].append(ephemeris)
            disputed += [entry.line for entry in group if entry.period and abs(entry.period / ephemeris[1] - 1) > 0.05]
    if nameless := [entry.line for entry in entries if entry.star is None]:
        warn(
            "planets_skipped",
            f"rows without a catalogue number are left out ({_lines(nameless, layout)}). Add the column epic_hostname",
        )
    if incomplete:
        warn(
            "planets_skipped",
            f"planets without a usable t0, period and duration are not masked ({_lines(incomplete, layout)})",
        )
    if disputed:
        warn(
            "planets_skipped",
            f"rows that give a planet of the same name another period are not masked ({_lines(disputed, layout)})",
        )
    return planets


def _groups(entries: list[_Entry]) -> dict[tuple[Star, str], list[_Entry]]:
    """The rows of each planet, by star and name. A candidate's rows go with those that also have its later name."""
    later: dict[tuple[Star | None, str], set[str]] = {}
    for entry in entries:
        names = list(filter(None, entry.names))
        for name in names[1:]:
            later.setdefault((entry.star, name), set()).add(names[0])
    groups: dict[tuple[Star, str], list[_Entry]] = {}
    for entry in entries:
        if entry.star is not None:
            name = next(filter(None, entry.names), f"line {entry.line}")
            known = later.get((entry.star, name), set())
            groups.setdefault((entry.star, min(known) if len(known) == 1 else name), []).append(entry)
    return groups


def _ephemeris(group: list[_Entry]) -> Ephemeris | None:
    """t0 and period belong together, so they come from one row: the default one if it can. A duration may be lent."""
    longest = max(entry.duration or 0 for entry in group)
    for entry in sorted(group, key=lambda entry: not entry.default):
        duration = entry.duration or longest
        if entry.t0 is not None and entry.period is not None and 0 < duration < entry.period:
            return entry.t0, entry.period, duration
    return None


def _lines(numbers: list[int], layout: Layout) -> str:
    return listed(numbers, layout.counted)
