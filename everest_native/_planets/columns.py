"""Which column of a table of planets is which, and in what unit."""

import re
from dataclasses import dataclass

from .._base.errors import InputError
from .._base.warnings import warn
from .._io.time_units import PER_DAY, is_unit, offset_of, words_of

# Names in lower case, without spaces, punctuation and units. Of several in one table, the earliest is used, so
# "id" and "epoch", which may be running numbers, come late.
# Those with "pl", "koi" or "name" are the NASA Exoplanet Archive's, and those with "value" MIT's TOI table's.
_NAMES = {
    "ID": "epichostname epicname epic epicid epicnumber epicno epiccandname kepid kic kicid keplerid tid tic ticid "
    "starid targetid objectid id star target object host hostname name plname",
    "t0": "t0 pltranmid koitime0bk koitime0 tc tmid transitepoch transitmidpoint midtransit midtransittime "
    "transittime epochtime orbitalepochvalue epochvalue epoch",
    "period": "period plorbper koiperiod orbitalperiod orbitalperiodvalue porb per p",
    "duration": "duration pltrandur pltrandurh koiduration transitduration transitdurationvalue t14 tdur dur",
}
ROLES = tuple(_NAMES)
_ARCHIVE_UNITS = {
    **dict.fromkeys(("pltrandur", "pltrandurh", "koiduration", "transitdurationvalue"), "hours"),
    **dict.fromkeys(("orbitalepochvalue", "epochvalue"), "btjd"),
    "koitime0bk": "bkjd",
}
_RETIRED_TABLES = {"epicname", "plhostname"}  # columns of the archive's old tables, whose pl_trandur is in days
_REMARK = re.compile("((note|comment|remark|ref|reference)s?)?")
_PLANET_NAMES = ("plname", "epiccandname", "kepoiname", "toi")  # the first is the surest
_TOI_NAMES = {"toi", "ctoi", "fulltoiid"}


@dataclass(frozen=True)
class Layout:
    """Column numbers, and what brings their values to days."""

    width: int
    star: int = 0
    values: tuple[int, ...] = (1, 2, 3)  # t0, period, duration
    offset: float = 0.0  # t0 is BJD less this; 0 if the header does not say
    period_per_day: float = 1.0
    duration_per_day: float | None = None  # None if the header does not say
    tic: bool = False  # the IDs are TIC numbers
    archive: bool = False  # several rows may describe one planet
    survey: bool = False  # the table is not the user's own, so an impossible row is no reason to stop
    planet: tuple[int, ...] = ()  # its names
    default: int | None = None
    commas: bool = False  # they separate the cells
    remarks: int = 0  # how many of the last columns hold free text, which typed rows often go without
    counted: str = "line"  # what the rows' numbers count

    @property
    def used(self) -> set[int]:
        return {column for column in (self.star, *self.values, *self.planet, self.default) if column is not None}


def _parse(cell: str) -> tuple[str, list[str]]:
    """The name and the words of the unit: 'T_0 (BJD - 2454833)' gives 't0', ['bjd', '2454833'].

    What follows the brackets, as in 'Period (days) err', is part of the name.
    """
    name, *bracket = re.split(r"[(\[]", cell, maxsplit=1)
    inside, *after = re.split(r"[)\]](?!.*[)\]])", "".join(bracket), maxsplit=1)
    words, unit = words_of(name) + words_of("".join(after)), words_of(inside)
    while len(words) > 1 and words[-1] != "0" and is_unit(words[-1]):
        unit.insert(0, words.pop())
    return "".join(words), unit


def find_roles(cells: list[str]) -> dict[str, list[int]]:
    """For each role that the header has, the columns that bear the best of its names."""
    names = [_parse(cell)[0] for cell in cells]
    best = {role: next((name for name in known.split() if name in names), None) for role, known in _NAMES.items()}
    return {role: [i for i, name in enumerate(names) if name == found] for role, found in best.items() if found}


def lacking(header: list[str]) -> InputError:
    """The error for a header that does not have every role."""
    roles = find_roles(header)
    found = ", ".join(f"{header[columns[0]]!r} as the {role}" for role, columns in roles.items())
    missing = [role for role in ROLES if role not in roles]
    return InputError(
        f"no column is named {' or '.join(missing)}{f' (found: {found})' if found else ''}. "
        f"Give {'that name to its column' if len(missing) == 1 else 'those names to their columns'}"
    )


def is_unit_row(cells: list[str]) -> bool:
    words = words_of(" ".join(cells))
    return any(word in PER_DAY for word in words) and all(map(is_unit, words))


def make_layout(header: list[str], unit_row: list[str], comments: list[str], declared: bool = False) -> Layout:
    """Units come from the header, a row below it, the archive's '# COLUMN name: label [unit]' lines, or the name.

    `declared` says that `unit_row` is the format's own record of the units, which a name must not contradict.
    """
    roles = find_roles(header)
    if {"t0", "t0_err", "t0_bjd"} <= set(header):  # our own tables give the epoch in both time systems
        roles["t0"] = [column for column in roles["t0"] if header[column] != "t0_bjd"]
    for role, columns in roles.items():
        if len(columns) > 1:
            raise InputError(f"columns {columns[0] + 1} and {columns[1] + 1} both hold the {role}. Remove one")
    names = [_parse(cell)[0] for cell in header]
    described = (re.search(r"COLUMN\s+(\w+):.*\[(.*)\]", line) for line in comments)
    stated = {_parse(match[1])[0]: match[2] for match in described if match}
    usual = _ARCHIVE_UNITS | ({"pltrandur": "days"} if _RETIRED_TABLES & set(names) else {})

    def unit(role: str) -> list[str]:
        (column,) = roles[role]
        below = words_of(unit_row[column] if column < len(unit_row) else "")
        name, named = _parse(header[column])
        words = named or below or words_of(stated.get(name, usual.get(name, "")))
        if len({PER_DAY[word] for word in named + below if word in PER_DAY}) > 1:
            conflict = f"the column {header[column]!r} is also said to be in {unit_row[column]!r}"
            if declared:
                raise InputError(f"{conflict}. Correct its name or its unit")
            warn("planet_table_units", f"{conflict}. The unit in its name is used")
        if declared:
            words = words + below
        if role == "t0" and not any(map(offset_of, words)):  # "days" does not say since when
            words = words + [word for word in below + words_of(usual.get(name, "")) if offset_of(word)]
        if not all(map(is_unit, words)) or (role == "t0" and any(PER_DAY.get(word, 1) != 1 for word in words)):
            allowed = "BJD, BKJD, BTJD or BJD-2450000" if role == "t0" else "days, hours or minutes"
            raise InputError(f"the unit of {header[column]!r} is not known. Give it as {allowed}")
        return words

    def per_day(role: str) -> float | None:
        return next((PER_DAY[word] for word in unit(role) if word in PER_DAY), None)

    offsets = set(map(offset_of, unit("t0"))) - {0.0}
    if declared and len(offsets) > 1:
        raise InputError(f"the column {header[roles['t0'][0]]!r} is said to have two offsets. Correct one")
    archive = names[roles["period"][0]] in ("plorbper", "koiperiod")
    return Layout(
        width=len(header),
        star=roles["ID"][0],
        values=tuple(roles[role][0] for role in ROLES[1:]),
        offset=max(offsets, default=0.0),
        period_per_day=per_day("period") or 1.0,
        duration_per_day=per_day("duration"),
        tic=names[roles["ID"][0]] in ("tid", "tic", "ticid"),
        archive=archive,
        survey=archive or bool(_TOI_NAMES & set(names)),
        planet=tuple(names.index(name) for name in _PLANET_NAMES if archive and name in names),
        default=names.index("defaultflag") if "defaultflag" in names else None,
        remarks=next(count for count, name in enumerate(reversed(names)) if not _REMARK.fullmatch(name)),
    )
