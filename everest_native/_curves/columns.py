"""Which column of a light curve is which."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from .._base.errors import InputError
from .._base.types import Floats
from .._io.header import AnyHeader, Header
from .._io.time_units import is_unit, words_of

# Names in lower case, without spaces, punctuation and units. Of several in one table, the earliest is used. Those that
# have lost the star's variability to a spline, as QLP's and TGLC's "det" and "cal" have, come late.
_FLUXES = (
    "flux pdcsapflux pdcflux pdcsap fcor correctedflux corrflux normalizedflux normalisedflux normflux fluxnorm "
    "relativeflux relflux relfluxt1 apertureflux sapflux sap psfflux detrendedflux detflux kspsapflux calaperflux "
    "calpsfflux flat counts f y"
)
_MAGNITUDES = re.compile(r"(delta|diff|d|[a-z])?(mag|magnitude)s?|(tess|kep)mag")
_ERRORS = "fluxerr fluxerror ferr eflux err error errors sigma uncertainty unc yerr dy e"
_ENDINGS = ("err", "error", "errors", "unc", "uncertainty", "sigma")
_BARYCENTRIC = {"bjd", "btjd", "bkjd", "bmjd", "bjdtdb", "tbjd", "barycentric"}
_NOT_BARYCENTRIC = {"jd", "hjd", "mjd", "utc"}
_TIMES = {"time", "times", "t", "date", "day", "days", "jd", "hjd", "mjd"} | _BARYCENTRIC - {"barycentric"}


@dataclass
class Sheet:
    """A light curve's columns and headers, whatever held them."""

    names: list[str]  # as they were written, perhaps with a unit in brackets
    units: list[str]
    values: Callable[[int], Floats]  # of a column. Only those that are used need hold numbers
    primary: AnyHeader = field(default_factory=Header)
    table: AnyHeader = field(default_factory=Header)

    def place(self, *wanted: str) -> int | None:
        """The column with the first of these plain names."""
        names = [*map(plain_name, self.names)]
        name = next((name for name in wanted if name in names), None)
        if name and names.count(name) > 1:
            raise InputError(f"two columns are named {self.names[names.index(name)]!r}. Remove one")
        return None if name is None else names.index(name)

    def get(self, *wanted: str) -> Floats | None:
        return None if (place := self.place(*wanted)) is None else self.values(place)

    def unit_words(self, place: int) -> list[str]:
        """Those of its name too."""
        return words_of(f"{self.names[place]} {self.units[place]}".replace("%", " percent "))


def _bare(name: str) -> str:
    return re.sub(r"[(\[].*[)\]]", " ", name)


def plain_name(name: str) -> str:
    """'PDCSAP flux (e-/s)' gives 'pdcsapflux'."""
    return re.sub(r"(?<=...)(ppm|ppt)$", "", re.sub(r"[^a-z0-9]", "", _bare(name).lower()))


def is_time(name: str) -> bool:
    words = words_of(_bare(name))
    return bool(_TIMES & set(words)) and all(word in _TIMES or is_unit(word) or word.isdigit() for word in words)


def is_barycentric(words: list[str]) -> bool | None:
    """None if they do not say."""
    return True if _BARYCENTRIC & set(words) else False if _NOT_BARYCENTRIC & set(words) else None


def completeness(names: list[str]) -> float:
    """1 for a header that names a time and a brightness. Magnitudes and phases count, so that they can be refused."""
    plain = [*map(plain_name, names)]
    bright = any(name in _FLUXES.split() or name.endswith("flux") or _MAGNITUDES.fullmatch(name) for name in plain)
    return ((any(map(is_time, names)) or "phase" in plain) + bright) / 2


def _listed(sheet: Sheet) -> str:
    return ", ".join(map(repr, sheet.names[:12])) + ", ..." * (len(sheet.names) > 12)


def time_column(sheet: Sheet) -> int:
    found = [place for place, name in enumerate(sheet.names) if is_time(name)]
    if sheet.place("timeoriginal") is not None or (not found and sheet.place("phase") is not None):
        raise InputError("this light curve is folded. Give the one before the fold, with its true times")
    if not found:
        raise InputError(f"no column is named time, BJD, BTJD or BKJD. The columns are {_listed(sheet)}")
    best = max(found, key=lambda place: is_barycentric(sheet.unit_words(place)) is True)
    sheet.place(plain_name(sheet.names[best]))  # refuses a second of that name
    return best


def flux_column(sheet: Sheet, wanted: str | None) -> int:
    if wanted is not None:
        if (place := sheet.place(plain_name(wanted))) is None:
            raise InputError(f"column is {wanted!r}, but the columns are {_listed(sheet)}")
    elif (place := sheet.place(*_FLUXES.split())) is None:
        plain = [*map(plain_name, sheet.names)]
        others = [i for i, name in enumerate(plain) if name.endswith("flux")]
        others = others or [i for i, name in enumerate(plain) if _MAGNITUDES.fullmatch(name)][:1]
        if len(others) != 1:
            raise InputError(f"no column is named flux. Choose one with column=. The columns are {_listed(sheet)}")
        place = others[0]
    if _MAGNITUDES.fullmatch(plain_name(sheet.names[place])) or {"mag", "mmag"} & set(sheet.unit_words(place)):
        raise InputError(f"the column {sheet.names[place]!r} holds magnitudes. Give the flux, 10 ** (-0.4 * magnitude)")
    return place


def error_column(sheet: Sheet, flux: int) -> int | None:
    """A plain name such as "error" belongs to the column that is read by default."""
    name = plain_name(sheet.names[flux])
    is_usual = sheet.place(*_FLUXES.split()) in (flux, None)
    return sheet.place(*(name + ending for ending in _ENDINGS), f"e{name}", *_ERRORS.split() * is_usual)
