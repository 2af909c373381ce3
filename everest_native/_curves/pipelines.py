"""What the makers of light curves mean by their columns and flags."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .._base.errors import InputError
from .._base.missions import OTHER, Mission
from .._base.types import BitmaskLike, Bools, Floats, Ints
from .._base.warnings import warn
from .._io.header import number, value
from .._pixels.photometry import BAD_BIT, FOREIGN_BIT, MISSION_BITS, NAN_BIT
from .columns import Sheet, plain_name

K2SC_TRENDS = ("TRTIME", "TREND_T")  # the star's own variability, in the second release and the first
_K2SC_MOTION = ("TRPOSI", "TREND_P")
K2SC_COLUMNS = ("FLUX", *K2SC_TRENDS, *_K2SC_MOTION)
# By EXTNAME. The k2sc program writes the raw flux; the archive's files have it with both trends removed.
_K2SC_IS_RAW = {"K2SC": True, "K2_DETREND": True, "PDC": False, "SAP": False}
_MANY = 0.05  # of the rows; the default bitmasks rule out fewer in an ordinary season


def k2sc_flux(extension: str, table: Mapping[str, Floats]) -> Floats:
    """With the spacecraft's signal removed and the star's kept."""
    if _K2SC_IS_RAW[extension] if extension in _K2SC_IS_RAW else _holds_trends(table):
        return table["FLUX"] - _trend(table, _K2SC_MOTION)
    return table["FLUX"] + _trend(table, K2SC_TRENDS)


def _trend(table: Mapping[str, Floats], names: Sequence[str]) -> Floats:
    """About its median."""
    trend = next((table[name] for name in names if name in table), np.zeros(0))
    if not np.isfinite(trend).any():
        raise InputError(f"its column {names[0]} is missing or empty")
    centred: Floats = trend - np.nanmedian(trend)
    return centred


def _holds_trends(table: Mapping[str, Floats]) -> bool:
    """Whether a K2SC flux is raw: taking both trends out makes that flatter, and a de-trended one rougher."""
    if not any(name in table for name in _K2SC_MOTION):
        return False
    rest = table["FLUX"] - _trend(table, K2SC_TRENDS) - _trend(table, _K2SC_MOTION)
    good = np.isfinite(rest)
    if not good.any():
        raise InputError("its column FLUX is empty")
    before, after = (np.median(np.abs(flux[good] - np.median(flux[good]))) for flux in (table["FLUX"], rest))
    return bool(after < before)


def read_flux(sheet: Sheet, place: int) -> Floats:
    if plain_name(sheet.names[place]) != "flux" or sheet.place(*map(plain_name, K2SC_TRENDS)) is None:
        return sheet.values(place)
    columns = {name: sheet.get(plain_name(name)) for name in K2SC_COLUMNS}
    return k2sc_flux(_text(sheet, "EXTNAME"), {name: each for name, each in columns.items() if each is not None})


def _text(sheet: Sheet, *keys: str) -> str:
    return " ".join(str(value(sheet.table, key) or value(sheet.primary, key) or "") for key in keys).upper()


def _is_by(sheet: Sheet, pipeline: str) -> bool:
    return pipeline in _text(sheet, "ORIGIN", "AUTHOR")


def crowding_of(sheet: Sheet, place: int) -> float:
    """The target's share of the light in that column: 1 where the others' is taken out already, and NaN if unknown."""
    name = plain_name(sheet.names[place])
    if name == "flux":  # lightkurve's, which is a copy of another column
        name = plain_name(_text(sheet, "FLUXCOL")) or _twin(sheet, place)
    deblended = _is_by(sheet, "QLP") or _is_by(sheet, "TGLC") or sheet.place("tglcflags") is not None
    stitched = sheet.place("crowding") is not None and sheet.place("exposure") is not None
    if name.startswith("pdc") or deblended or stitched or _text(sheet, "EXTNAME") == "PDC":
        return 1.0
    mission_aperture = name in ("sapflux", "sap") or _text(sheet, "EXTNAME") == "SAP"
    share = number(sheet.table, "CROWDSAP" if mission_aperture else "CROWDING")
    return share if share and 0 < share <= 1 else math.nan


def _twin(sheet: Sheet, place: int) -> str:
    """The name of the mission's column that this one is proportional to."""
    for name in ("pdcsapflux", "sapflux"):
        if (other := sheet.get(name)) is not None:
            with np.errstate(all="ignore"):
                ratio = sheet.values(place) / other
            ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
            if len(ratio) > 1 and np.median(np.abs(np.diff(np.log(ratio)))) < 1e-6:
                return name
    return "flux"


def read_flags(sheet: Sheet, rows: int, mission: Mission, bitmask: BitmaskLike) -> tuple[Ints, Bools]:
    """(n) The mission's QUALITY, and the rows that any flag rules out."""

    def flags(*names: str) -> Ints:
        found = sheet.get(*names)
        return np.zeros(rows, np.int64) if found is None else np.nan_to_num(found, posinf=0).astype(np.int64)

    quality = flags("quality", "sapquality", "tessflags", "qualityflags", "qualityflag")
    if isinstance(bitmask, int):
        bad = quality & bitmask != 0
    elif bitmask == "none":
        bad = np.zeros(rows, bool)
    elif (good := sheet.get("good")) is not None and bitmask is None:
        bad = good != 1
    elif mission is OTHER or _is_by(sheet, "QLP") or sheet.place("tglcflags") is not None:
        bad = (quality != 0) | (flags("tglcflags") != 0)  # these pipelines leave flagged cadences uncorrected
        if mission is OTHER and bad.mean() > _MANY:
            warn(
                "quality_unknown",
                f"{bad.mean():.0%} of the rows have a quality flag, and are left out, since the flags of an unknown "
                "mission cannot be told apart. Give mission=, or quality_bitmask=",
            )
    else:
        bad = quality & (mission.named_bitmasks[bitmask or "default"] | BAD_BIT | NAN_BIT | FOREIGN_BIT) != 0
        bad |= flags("moving") != 0  # K2SFF's thruster firings
    return (quality & MISSION_BITS) * (mission is not OTHER), bad
