"""Reads a table of stars, such as rows of the TIC, into a `Host` for each."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._base.errors import InputError, naming
from .._base.types import PathLike
from .._base.warnings import collecting_warnings, pass_on, warn
from .host import SOLAR_DENSITY, Host, density_from_gravity
from .star_table import (
    BLANKS,
    Rows,
    find_header,
    is_remark,
    listed,
    rows_below,
    star_number,
    without_comment,
    wrong_width,
)
from .table_formats import column_cells, column_unit, declared_tables
from .table_text import Numbers, plain, plain_lines, read_text
from .target import Target

# Names in lower case, without spaces, punctuation and units. Of several in one table, the earliest is used. Those with
# "st", "sy" or "koi" are the NASA Exoplanet Archive's, those with "stellar" ExoFOP's, and those with "e" the TIC's.
_NAMES = {
    "ID": "epichostname epicname epic epicid epicnumber kepid kic kicid keplerid tid tic ticid starid targetid "
    "objectid id star target object host hostname name",
    "radius": "strad koisrad k2rad stellarradius starradius rstar rad radius",
    "radius_err": "straderr1 koisraderr1 k2raderr1 stellarradiuserr starradiuserr rstarerr erad raderr radiuserr "
    "radiuserr1 radiuserror eradius",
    "density": "stdens stellardensity rhostar rho density dens",
    "density_err": "stdenserr1 stellardensityerr rhostarerr erho rhoerr densityerr densityerror edensity denserr1",
    "mass": "stmass koismass k2mass stellarmass mstar mass",
    "gravity": "stlogg koislogg k2logg stellarlogg logg",
    "TIC": "tmag tessmag sttmag sytmag",  # these two are magnitudes, in the band of that catalogue's mission
    "KIC": "kepmag kp kpmag koikepmag k2kepmag sykepmag",
    "magnitude": "magnitude mag",
    "u1": "u1 koildmcoeff1",
    "u2": "u2 koildmcoeff2",
    "pmra": "pmra stpmra sypmra",
    "pmdec": "pmdec pmde stpmdec sypmdec",
    "ra": "ra raj2000 raicrs raobj",
    "dec": "dec de dej2000 decj2000 deicrs decobj",
}
_IDENTITY = ("ID", "ra", "dec")
_ROUGH = {"radius": 0.1, "mass": 0.15, "gravity": 0.3}  # the relative errors that a derived density is given
# The units that each role may have, without spaces and punctuation, and what brings them to those of a Host.
_SOLAR = {"": 1.0, "solar": 1.0, "sun": 1.0, "suns": 1.0}
_UNITS = {
    "radius": _SOLAR | dict.fromkeys(("rsun", "rsol", "solrad", "solarradii", "solarradius", "r"), 1.0),
    "mass": _SOLAR | dict.fromkeys(("msun", "msol", "solmass", "solarmass", "solarmasses", "m"), 1.0),
    "density": _SOLAR
    | dict.fromkeys(("rhosun", "rhosol", "solardensity"), 1.0)
    | dict.fromkeys(("gcm3", "gcc", "cgs"), 1 / SOLAR_DENSITY)
    | {"kgm3": 1e-3 / SOLAR_DENSITY},
    "pmra": {"": 1.0, "masyr": 1.0, "masyr1": 1.0, "masyear": 1.0, "masa": 1.0, "arcsecyr": 1e3, "arcsecyr1": 1e3},
}
_UNITS["pmdec"] = _UNITS["pmra"]
_IN_CGS = ("stdens", "stdenserr1", "dens", "denserr1")  # the Exoplanet Archive's densities
_CATALOGUES = {"tic": "TIC", "tid": "TIC", "kic": "KIC", "kep": "KIC", "epi": "EPIC"}  # by the ID's column
_SAME_PLACE = 5 / 3600  # degrees
_CONFLICT = 0.2  # between two radii of one star


@dataclass
class HostTable:
    by_number: dict[int, Host] = field(default_factory=dict)
    by_place: list[tuple[float, float, Host]] = field(default_factory=list)  # RA and Dec
    catalogue: str | None = None  # that the numbers are of, if the table says

    def host_of(self, target: Target) -> Host | None:
        """By its number; or by its position, for a cutout without one or a table of another catalogue."""
        if target.id and self.by_number and self.catalogue in (None, target.mission.catalogue):
            return self.by_number.get(target.id)
        if not target.position or not self.by_place:
            return None
        ra, dec = (np.array([row[:2] for row in self.by_place]) - target.position).T
        apart = np.hypot(((ra + 180) % 360 - 180) * math.cos(math.radians(target.position[1])), dec)
        return self.by_place[apart.argmin()][2] if apart.min() < _SAME_PLACE else None


def read_host_table(path: PathLike) -> HostTable:
    """Of several rows for one star, the first that has the most values is used."""
    with naming(path), collecting_warnings() as found:
        table = _hosts(*_cells(read_text(Path(path))))
    pass_on(each.about(path) for each in found)
    return table


def _letters(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())


def _split(cell: str) -> tuple[str, str]:
    """The name and the unit: 'Radius (R_Sun) err' gives 'radiuserr' and 'rsun', as does 'radius_err_rsun'."""
    if bracket := re.search(r"[(\[](.*)[)\]]", cell):
        return _letters(cell.replace(bracket[0], "")), _letters(bracket[1])
    name = _letters(cell)
    suffix = re.search(r"(?<=...)(rsun|msun|solar|rhosun|gcm3|gcc|cgs|kgm3|masyr|arcsecyr|deg)$", name)
    return (name.removesuffix(suffix[0]), suffix[0]) if suffix else (name, "")


def _roles(header: list[str]) -> dict[str, int]:
    names = [_split(cell)[0] for cell in header]
    best = {role: next((name for name in known.split() if name in names), None) for role, known in _NAMES.items()}
    return {role: names.index(name) for role, name in best.items() if name}


def _completeness(header: list[str]) -> float:
    roles = set(_roles(header))
    return (("ID" in roles or roles >= {"ra", "dec"}) + bool(roles - set(_IDENTITY))) / 2


def _lacking(header: list[str]) -> InputError:
    wanted = "radius, density or magnitude" if "ID" in _roles(header) else "ID, TIC, KIC or EPIC"
    return InputError(f"no column is named {wanted}. A table of hosts needs a header, such as ID,radius,density")


def _has_id(cells: list[str]) -> bool:
    """Or any other number, unlike a row of units."""
    return any(re.match(r"\W*([a-zA-Z]{3,4}\W?\d{3}|\d)", cell) for cell in cells)


def _cells(text: str) -> tuple[list[str], list[str], Rows, str]:
    """The header, the units below it, the rows, and what their numbers count."""
    if (tables := declared_tables(text)) is not None:
        table = max(tables, key=lambda each: _completeness(each.colnames), default=None)
        if table is None or _completeness(header := [plain(name) for name in table.colnames]) < 1:
            raise _lacking(table.colnames if table else [])
        used, empty = _roles(header).values(), [""] * len(table)
        columns = [column_cells(header[i], each) if i in used else empty for i, each in enumerate(table.itercols())]
        rows = [(number, list(row)) for number, row in enumerate(zip(*columns, strict=True), 1)]
        return header, [*map(column_unit, table.itercols())], rows, "row"
    lines = plain_lines(text)
    index, header, separator = find_header(lines, _completeness)
    if separator is None:
        raise _lacking(header)
    rows = rows_below(lines, index, header, separator)
    if separator == " " and (ragged := [n for n, cells in rows if 1 < len(cells) < len(header) and _has_id(cells)]):
        raise InputError(f"line {ragged[0]}: spaces do not show which of its cells is empty. Write nan there")
    units = rows[0][1] if rows and not _has_id(rows[0][1]) else []
    if units and not is_remark(units) and len(units) != len(header) and separator == " ":
        raise InputError(f"line {rows[0][0]}: it is unclear which unit is whose. Put them in the names")
    return header, [] if units and is_remark(units) and units[0] else units, rows[bool(units) :], "line"


def _scale(role: str, cell: str, below: str) -> float:
    name, unit = _split(cell)
    known, unit = _UNITS.get(role.removesuffix("_err")), unit or _letters(below) or "cgs" * (name in _IN_CGS)
    if known is not None and unit not in known:
        raise InputError(
            f"the unit of {cell!r} is not known. Give radii, masses and densities in the Sun's, and motions in mas/yr"
        )
    return known[unit] if known else 1.0


def _hosts(header: list[str], units: list[str], rows: Rows, counted: str) -> HostTable:
    roles, width, names = _roles(header), len(header), [_split(cell)[0] for cell in header]
    for column in roles.values():
        if names.count(names[column]) > 1:
            raise InputError(f"two columns are named {header[column]!r}. Remove one")
    units = units + [""] * (width - len(units))
    scales = {role: _scale(role, header[i], units[i]) for role, i in roles.items() if role != "ID"}
    for name in ("radius", "density"):  # an error without a unit has that of its value
        if name in roles and (i := roles.get(f"{name}_err")) is not None and not (_split(header[i])[1] or units[i]):
            scales[f"{name}_err"] = scales[name]
    rows = [(line, without_comment(cells, width)) for line, cells in rows if not is_remark(cells)]
    numbers = Numbers(cells[roles[role]] for _, cells in rows for role in scales if roles[role] < len(cells))
    catalogues = {_CATALOGUES[names[i][:3]] for i in [roles.get("ID")] if i is not None and names[i][:3] in _CATALOGUES}
    table, conflicts, nameless, short = HostTable(), [], [], []
    for line, cells in rows:
        with naming(f"{counted} {line}"):
            if any(cells[width:]):
                raise wrong_width(cells, width)
            short += [line] * (len(cells) <= max(roles.values()))  # spreadsheets leave out the last, if they are empty
            given = {role: cells[i] for role, i in roles.items() if i < len(cells) and cells[i].lower() not in BLANKS}
            star = star_number(given.pop("ID"), catalogues, "ra" in roles) if "ID" in given else None
            if re.search(r"\d[:\shd]\s*\d", given.get("ra", "")):  # only degrees serve to match a star
                del given["ra"]
            values = {role: scales[role] * numbers.read(header[roles[role]], text) for role, text in given.items()}
            host = _host(values, next(iter(catalogues), None))
        placed = "ra" in values and "dec" in values
        table.by_place += [(values["ra"], values["dec"], host)] if placed else []
        nameless += [line] * (star is None and not placed)
        if star is not None:
            first = table.by_number.setdefault(star, host)
            conflicts += [line] * bool(first.radius and host.radius and abs(host.radius / first.radius - 1) > _CONFLICT)
            table.by_number[star] = max(first, host, key=lambda each: sum(x is not None for x in vars(each).values()))
    if not table.by_number and not table.by_place:
        raise InputError("it lists no star")
    doubts = {
        "a star is listed again with another radius, and only one is used": conflicts,
        "rows without a catalogue number or a position are left out": nameless,
        "rows with fewer cells than the header are taken to lack the last ones": short,
    }
    for text, lines in doubts.items():
        if lines:
            warn("host_table_rows", f"{text} ({listed(lines, counted)}). Check them")
    table.catalogue = next(iter(catalogues), None)
    return table


def _host(values: dict[str, float], catalogue: str | None) -> Host:
    """A density that is not given follows from the radius, with the mass or log g."""
    get, radius = values.get, values.get("radius")
    errors = {name: abs(values[f"{name}_err"]) for name in ("radius", "density") if {name, f"{name}_err"} <= {*values}}
    density = get("density")
    if density is None and radius and radius > 0:
        relative = errors.get("radius", _ROUGH["radius"] * radius) / radius
        if "mass" in values:
            density = values["mass"] / radius**3
            errors["density"] = density * math.hypot(_ROUGH["mass"], 3 * relative)
        elif (density := density_from_gravity(get("gravity"), radius)) is not None:
            errors["density"] = density * math.hypot(_ROUGH["gravity"], relative)
    bands = ["TIC"] if catalogue == "TIC" else ["KIC"] if catalogue else ["TIC", "KIC"]
    magnitudes = [values[band] for band in bands if band in values]
    return Host(
        radius, errors.get("radius"), density, errors.get("density"),
        magnitudes[0] if len(magnitudes) == 1 else get("magnitude"),
        (get("u1", math.nan), get("u2", math.nan)), (get("pmra", math.nan), get("pmdec", math.nan)),
    )  # fmt: skip
