"""The EPIC catalogue (Huber et al. 2016), through VizieR."""

import io
import warnings

from . import cache
from .client import VIZIER, Chunks, Client, UnavailableError
from .searches import Listed, finite

_COLUMNS = ["ID", "Kpmag", "RAJ2000", "DEJ2000"]


def _read(chunks: Chunks) -> list[Listed]:
    from astropy.io import votable

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", votable.exceptions.VOWarning)  # VizieR bends the standard
        document = votable.parse(io.BytesIO(b"".join(chunks)), verify="ignore")
        notices = [(info.name, info.value) for info in document.iter_info()]
        tables = [table.to_table(use_names_over_ids=True) for table in document.iter_tables() if len(table.array)]
    if ("QUERY_STATUS", "ERROR") in notices:  # which comes with HTTP 200, and must not pass for an empty sky
        raise ValueError(" ".join(str(text) for name, text in notices if name == "Error") or "an error")
    if not all(set(table.colnames) >= set(_COLUMNS) for table in tables):
        raise ValueError(f"it is not a table with the columns {', '.join(_COLUMNS)}")
    rows = [map(finite, row) for table in tables for row in zip(*(table[n].tolist() for n in _COLUMNS), strict=True)]
    return [
        Listed(int(epic), None if magnitude is None else round(magnitude, 3), ra, dec)
        for epic, magnitude, ra, dec in rows
        if epic and ra is not None and dec is not None
    ]


def _script(ra: float, dec: float, radius: float, faintest: float | None) -> str:
    """The query in VizieR's ASU terms. The body of a POST has one to a line, and is not URL-encoded."""
    terms = {
        "-source": "IV/34/epic",
        "-out.max": "unlimited",
        "-out": ",".join(_COLUMNS),
        "Kpmag": None if faintest is None else f"<{faintest:g}",
        "-c": f"{ra % 360:.8f}{dec:+.8f}",  # the sign of the declination parts the two
        "-c.rd": f"{radius:.8f}",
        "-out.meta": "huD",
        "-out.form": "mini",
        "-oc.form": "d",  # coordinates in degrees
    }
    return "\n".join(f"{name}={value}" for name, value in terms.items() if value)


def cone(
    client: Client, ra: float, dec: float, radius: float, faintest: float | None = None, may_be_empty: bool = False
) -> list[Listed]:
    """The sources within `radius` of a place, all in degrees.

    Around a catalogued star there is at least that star. VizieR has had spells of finding nothing, with no error.
    """

    def ask() -> list[Listed]:
        return client.request(VIZIER, "/viz-bin/votable", _read, form=_script(ra, dec, radius, faintest))

    rows = cache.answer(
        VIZIER, f"epic-{ra:.6f}{dec:+.6f}-{radius:.6f}-{faintest or 'all'}", ask, keep_empty=may_be_empty
    )
    if not rows and not may_be_empty:
        raise UnavailableError(f"{VIZIER.name} finds no source where a star is known. Try again later")
    return [Listed(*row) for row in rows]
