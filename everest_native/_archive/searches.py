"""Asks MAST what was observed. The portal knows a star's campaigns; only the K2 data search knows modules."""

import json
import math
import re
import time
import uuid
from typing import Any, NamedTuple

from .._base.missions import K2
from . import cache
from .client import K2_SEARCH, PORTAL, Chunks, Client, UnavailableError

_PAGE = 2000  # rows
_POLL = 1.0  # s between requests while the portal works
_MOST_POLLS = 120
_LONGEST_SHORT = 120  # s of exposure
_MOST_ROWS = 999_999  # the K2 data search has no pages, and stops at this many
_K2_COLUMNS = {
    "ktc_k2_id": "K2 ID",
    "sci_campaign": "Campaign",
    "sci_module": "Module",
    "kp": "KEP Mag",
    "sci_ra": "RA (J2000)",
    "sci_dec": "Dec (J2000)",
}  # requests use the first name, and replies the second


class Listed(NamedTuple):
    """A star as a search or catalogue gives it. None is unknown."""

    id: int
    magnitude: float | None
    ra: float | None  # degrees
    dec: float | None
    module: int | None = None


def finite(cell: Any) -> float | None:
    """Replies give numbers as numbers or as text, and blanks as "" or null."""
    try:
        number = float(cell)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def _records(rows: Any, columns: list[str]) -> list[dict[str, Any]]:
    if not isinstance(rows, list) or not all(isinstance(row, dict) and row.keys() >= set(columns) for row in rows):
        raise ValueError(f"it is not a table with the columns {', '.join(columns)}")
    return rows


def _portal(client: Client, service: str, filters: dict[str, Any], columns: list[str], **params: str) -> list[Any]:
    """These columns of the K2 observations that pass the filters, from every page."""

    def read(chunks: Chunks) -> tuple[list[Any], int] | None:
        reply = json.loads(b"".join(chunks))
        if not isinstance(reply, dict):
            raise ValueError("it is not a JSON object")
        if reply.get("status") == "EXECUTING":
            return None
        if reply.get("status") != "COMPLETE":
            raise ValueError(f"status {reply.get('status')}, {reply.get('msg')}")
        paging = reply.get("paging")
        pages = finite(paging.get("pagesFiltered")) if isinstance(paging, dict) else None
        return [[row[name] for name in columns] for row in _records(reply.get("data"), columns)], int(pages or 1)

    wanted = [{"paramName": key, "values": [str(value)]} for key, value in (filters | {"obs_collection": "K2"}).items()]
    request = {
        "service": service,
        "params": {"columns": "*", "filters": wanted, **params},
        "format": "json",
        "pagesize": _PAGE,
        "cacheBreaker": str(uuid.uuid4()),  # the same for each poll and page, which is how the portal ties them
    }
    rows: list[Any] = []
    page, pages, polls = 1, 1, 0
    while page <= pages:
        form = {"request": json.dumps(request | {"page": page})}
        if reply := client.request(PORTAL, "/api/v0/invoke", read, form=form):
            rows, pages, page = rows + reply[0], reply[1], page + 1
        elif (polls := polls + 1) < _MOST_POLLS:
            time.sleep(_POLL)
        else:
            raise UnavailableError(f"{PORTAL.name} did not finish the search. Try again later")
    return rows


def campaigns(client: Client, epic: int) -> list[int]:
    """Those in which the star may have been observed. The portal counts a split campaign as one."""

    def ask() -> list[int]:
        rows = _portal(client, "Mast.Caom.Filtered", {"target_name": f"ktwo{epic}"}, ["sequence_number"])
        return sorted({int(finite(number) or 0) for (number,) in rows})

    return cache.answer(PORTAL, f"campaigns-{epic}", ask)


def observed_near(client: Client, campaign: int, short: bool, ra: float, dec: float, radius: float) -> set[int]:
    """The EPIC numbers of a whole campaign's targets in a cone. Angles are in degrees."""

    def ask() -> list[int]:
        service, cone = "Mast.Caom.Filtered.Position", f"{ra}, {dec}, {radius}"
        rows = _portal(client, service, {"sequence_number": campaign}, ["target_name", "t_exptime"], position=cone)
        # Every target has long cadence, and one in hundreds has short.
        names = [name for name, seconds in rows if not short or (finite(seconds) or 0) <= _LONGEST_SHORT]
        return sorted({int(match[1]) for name in names if (match := re.fullmatch(r"ktwo([0-9]{9})", str(name)))})

    return set(cache.answer(PORTAL, f"targets-c{campaign:02d}-{ra:.6f}{dec:+.6f}-{radius:g}{'-SC' * short}", ask))


def targets(client: Client, campaign: int, module: int | None, short: bool) -> list[Listed]:
    """A campaign's targets on one module, or on all, in order of number. Halves have their own numbers here."""

    def read(chunks: Chunks) -> list[Listed]:
        text = b"".join(chunks)
        if text.strip().lower().startswith(b"no rows"):
            return []
        found = {}
        for row in _records(json.loads(text), list(_K2_COLUMNS.values())):
            epic, season, place, magnitude, ra, dec = (finite(row[name]) for name in _K2_COLUMNS.values())
            if ra is None and str(row[_K2_COLUMNS["sci_ra"]] or "").strip():  # crowding would go unchecked
                raise ValueError("its coordinates are not in degrees")
            if epic and season in (campaign, K2.split_seasons.get(campaign, campaign)) and module in (None, place):
                found[epic] = Listed(int(epic), magnitude, ra, dec, None if place is None else int(place))
        return [found[epic] for epic in sorted(found)]

    query = {
        "action": "Search",
        "outputformat": "JSON",
        "coordformat": "dec",
        "max_records": _MOST_ROWS,
        "selectedColumnsCsv": ",".join(_K2_COLUMNS),
        "ktc_target_type": "SC" if short else "LC",
        "sci_campaign": campaign,
        "sci_module": module,  # requests leaves out None
    }
    name = f"targets-c{campaign:02d}-{query['ktc_target_type']}-{module or 'all'}"
    rows = cache.answer(
        K2_SEARCH, name, lambda: client.request(K2_SEARCH, "/k2/data_search/search.php", read, query=query)
    )
    return [Listed(*row) for row in rows]
