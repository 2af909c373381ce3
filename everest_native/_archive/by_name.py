"""From a star's name or position to its best pixel files, through lightkurve, and to its row in the TIC."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.epic import parse_epic
from .._base.errors import EverestError, InputError, import_extra
from .._base.missions import K2, KEPLER, TESS, Mission
from .._base.warnings import warn
from .._io.host import Host
from .._io.names import catalogue_number
from .mast import Product, asking, products

CADENCES = ("long", "short", "fast")  # lightkurve's names
_MISSIONS = (KEPLER, K2, TESS)
_SAME_STAR = 4.0  # arcseconds, a Kepler pixel. All positions are for the year 2000
_LAST_KIC, _LAST_EPIC = 13_161_029, 252_090_718
_POSITION = re.compile(r"([\d.]+)\s*[\s,]\s*([+-]?[\d.]+)|(\d\d?[\s:h]\d\d?[\s:m][\d.]+s?)[\s,]*([+-]?\d[\d\s:dm.s]+)")


class Wanted(NamedTuple):
    mission: Mission | None = None
    seasons: Collection[int] | None = None
    cadence: str | None = None


class Found(NamedTuple):
    products: list[Product]
    host: Host | None  # its magnitude is TESS's


def with_catalogue(name: str, mission: Mission | None) -> str:
    """A bare number with the prefix of its catalogue. Any other name is left as it is."""
    if not re.fullmatch(r"[0-9]+", name):
        return name
    number = int(name)
    if mission is None and number <= _LAST_KIC:
        raise InputError(f"{number} may be a KIC or a TIC number. Write 'KIC {number}' or 'TIC {number}'")
    if mission is None and parse_epic(number) and number <= _LAST_EPIC:
        warn("number_ambiguous", f"{number} is taken for an EPIC number. If it is TESS's, write 'TIC {number}'")
        mission = K2
    return f"{(mission or TESS).catalogue} {number}"


def look_up(name: str, wanted: Wanted, needs_tic: bool) -> Found:
    """Without `needs_tic`, a failure of the TIC is only a warning."""
    lightkurve = import_extra("lightkurve", "lightkurve")
    numbers = {mission.name: catalogue_number(name, mission.catalogue) for mission in _MISSIONS}
    named = [mission for mission in _MISSIONS if numbers[mission.name]]
    position, host = _position(name), None
    try:
        if row := _tic_row(position, numbers[TESS.name]):
            numbers[TESS.name], host = int(row["ID"]), _host(row)
    except EverestError as error:
        if needs_tic:
            raise
        warn("catalogue_unavailable", f"the star's radius, magnitude and proper motion are not known: {error}")

    found: list[Product] = []
    for mission in [wanted.mission] if wanted.mission else named or _MISSIONS:
        number = numbers[mission.name]
        target, radius = (f"{mission.catalogue} {number}", None) if number else (position, _SAME_STAR)
        with asking(f"the search for {mission.name}'s files"):
            result = lightkurve.search_targetpixelfile(target, radius=radius, mission=mission.name)
            files = _best(_of_the_star(result, number, position), mission, wanted.cadence)
            if mission is TESS and wanted.cadence in (None, "long"):
                have = {each.season for each in files}
                files += [each for each in products(lightkurve.search_tesscut(target)) if each.season not in have]
        found += sorted({each.path: each for each in files}.values(), key=lambda each: (each.season, each.path))
    chosen = [each for each in found if wanted.seasons is None or each.season in wanted.seasons]
    if not chosen:
        kind = f"{wanted.cadence} cadence " * bool(wanted.cadence) + "pixels"
        where = " or ".join(each.name for each in ([wanted.mission] if wanted.mission else named or _MISSIONS))
        has = f" in those seasons. It has {', '.join(dict.fromkeys(each.title for each in found))}" * bool(found)
        raise InputError(f"the archive has no {kind} of this star from {where}{has}")
    return Found(chosen, host)


def _position(name: str) -> Any:
    from astropy.coordinates import SkyCoord

    if parts := _POSITION.fullmatch(name):
        try:
            if parts[1]:
                return SkyCoord(float(parts[1]), float(parts[2]), unit="deg")
            return SkyCoord(parts[3], parts[4], unit=("hourangle", "deg"))
        except ValueError as error:
            raise InputError(f"this is no position on the sky: {error}") from None
    from astroquery.exceptions import ResolverError
    from astroquery.mast import Observations

    with asking("the search for this name"):
        try:
            return Observations.resolve_object(name)
        except ResolverError:
            raise InputError(
                "there is no such file, and the archive knows no star of this name. Check the spelling, or give a "
                "TIC, KIC or EPIC number, or RA and Dec in degrees"
            ) from None


def _tic_row(position: Any, number: int | None) -> dict[str, Any] | None:
    """That of the number, or else the nearest star's. Values that it lacks are left out."""
    from astroquery.mast import Catalogs

    with asking("the search of the TIC"):
        table = Catalogs.query_region(position, radius=f"{_SAME_STAR} arcsec", catalog="TIC")
        rows = [{name: row[name] for name in table.colnames if not np.ma.is_masked(row[name])} for row in table]
        if number:
            return next((row for row in rows if int(row["ID"]) == number), None)
        real = [row for row in rows if row.get("disposition") not in ("DUPLICATE", "ARTIFACT")]
        return min(real, key=lambda row: _arcseconds(position, row["ra"], row["dec"]), default=None)


def _arcseconds(position: Any, ra: float, dec: float) -> float:
    east = math.remainder(ra - position.ra.deg, 360) * math.cos(math.radians(dec))
    return 3600 * math.hypot(east, dec - position.dec.deg)


def _host(row: dict[str, Any]) -> Host:
    """The TIC's densities are in Suns. A value that no star can have costs only itself."""
    host, get = Host(), lambda name: float(row.get(name, math.nan))
    for values in (
        {"radius": get("rad")}, {"radius_err": get("e_rad")}, {"density": get("rho")}, {"density_err": get("e_rho")},
        {"magnitude": get("Tmag")}, {"proper_motion": (get("pmRA"), get("pmDEC"))},
    ):  # fmt: skip
        try:
            host = replace(host, **values)
        except InputError:
            continue
    return host


def _of_the_star(result: Any, number: int | None, position: Any) -> Any:
    """If lightkurve finds no file under a number, it gives those of any star whose pixels cover the position."""
    if not len(result):
        return result
    names = [int(re.sub(r"\D", "", str(name)) or 0) for name in result.table["target_name"]]
    if number is None:
        apart = [_arcseconds(position, row["s_ra"], row["s_dec"]) for row in result.table]
        number = names[int(np.argmin(apart))] if min(apart) < _SAME_STAR else -1
    return result[np.equal(names, number)]


def _best(result: Any, mission: Mission, cadence: str | None) -> list[Product]:
    """Of each season: TESS's 2-minute file or else that from its full frames, and Kepler's and K2's long cadence."""
    order = [cadence] if cadence else ["short", "long"] if mission is TESS else ["long"]
    found: dict[str, list[Product]] = {}
    rows = [*zip(products(result), result.table, strict=True)]
    for kind in order:
        done = set(found)
        for product, row in rows:
            is_official = row["author"] in ("Kepler", "K2", "SPOC", "TESS-SPOC")
            own = (
                "long" if row["author"] == "TESS-SPOC" or row["exptime"] > 150 else CADENCES[1 + (row["exptime"] < 50)]
            )
            if is_official and own == kind and product.title not in done:
                found.setdefault(product.title, []).append(product)
    return [product for season in found.values() for product in season]
