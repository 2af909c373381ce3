"""Encode a simulation as a target pixel file.

Rows are encoded a block at a time, since the whole table of a short cadence star is three times the size of
the simulation itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .instruments import MODULES
from .observation import Observation

_Cards = dict[str, Any]
_RECORD = 2880  # bytes; every header and data unit fills a whole number of these
_TYPES = {"D": ">f8", "E": ">f4", "J": ">i4"}
_BLOCK = 2_000_000  # bytes of table encoded at a time

# An image's WCS keywords, and their spelling for the images in column n of a table.
_AXIS_KEYS = {"CTYPE": "CTYP", "CUNIT": "CUNI", "CRPIX": "CRPX", "CRVAL": "CRVL", "CDELT": "CDLT"}
_PHYSICAL_KEYS = {"CTYPE": "CTY", "CUNIT": "CUN", "CRPIX": "CRP", "CRVAL": "CRV", "CDELT": "CDL"}


class _Column(NamedTuple):
    name: str
    code: str  # the FITS type
    unit: str = ""
    shape: tuple[int, ...] = ()


def file_name(sim: Observation) -> str:
    """The name that the archive would give this file."""
    start, stop = _dates(sim)
    template = sim.field.instrument.file_names[bool(sim.field.short_cadence)]
    return template.format(id=sim.star.id, season=sim.field.campaign, start=start, stop=stop)


def encode(sim: Observation) -> Iterator[bytes]:
    """The file's bytes, in pieces: PRIMARY, the pixel table, APERTURE and TRUTH."""
    n = sim.field.cadences
    yield _header(_primary_cards(sim))

    columns = _pixel_columns(sim)
    cards = _table_cards(sim.field.instrument.table_name, columns, n) | _target_cards(sim) | _timing_cards(sim)
    for number, column in enumerate(columns, 1):
        if column.shape:
            cards |= _wcs_cards(sim, number)
    yield _header(cards)
    dtype = _row_type(columns)
    block = max(_BLOCK // dtype.itemsize, 1)
    for first in range(0, n, block):
        yield _pixel_rows(sim, slice(first, first + block), dtype).tobytes()
    yield bytes(-n * dtype.itemsize % _RECORD)

    aperture = (1 + 2 * sim.pipeline_aperture).astype(">i4")  # 1: collected; 2: in the pipeline's aperture
    cards = _extension_cards("IMAGE", 32, aperture.shape) | {"EXTNAME": "APERTURE", "EXTVER": 1}
    counts = {"NPIXSAP": int(sim.pipeline_aperture.sum()), "NPIXMISS": 0}
    yield _header(cards | _target_cards(sim) | _wcs_cards(sim) | counts)
    yield aperture.tobytes() + bytes(-aperture.nbytes % _RECORD)

    columns = [_Column("CADENCENO", "J"), _Column("TRUTH", "D"), _Column("TREND", "D")]
    truth = np.empty(n, _row_type(columns))
    truth["CADENCENO"], truth["TRUTH"], truth["TREND"] = sim.cadence, sim.truth, sim.trend
    yield _header(_table_cards("TRUTH", columns, n))
    yield truth.tobytes() + bytes(-truth.nbytes % _RECORD)


def _header(cards: _Cards) -> bytes:
    text = "".join(fits.Card(key, value).image for key, value in cards.items()) + "END".ljust(80)
    return text.encode("ascii") + b" " * (-len(text) % _RECORD)


def _dates(sim: Observation) -> tuple[datetime, datetime]:
    """Calendar dates of the start and the end, to within the barycentric correction."""
    reference = datetime(2000, 1, 1, 12) + timedelta(days=sim.field.instrument.bjd_reference - 2451545)
    start = sim.span[0] - sim.place.time_correction[0]
    stop = sim.span[1] - sim.place.time_correction[-1]
    return reference + timedelta(days=round(start, 6)), reference + timedelta(days=round(stop, 6))


def _pixel_columns(sim: Observation) -> list[_Column]:
    instrument, shape = sim.field.instrument, sim.flux.shape[1:]
    kepler = instrument.telescope == "Kepler"
    images = ["FLUX", "FLUX_ERR", "FLUX_BKG", "FLUX_BKG_ERR"] + (["COSMIC_RAYS"] if kepler else [])
    return [
        _Column("TIME", "D", f"BJD - {instrument.bjd_reference}" + ("" if kepler else ", days")),
        _Column("TIMECORR", "E", "d"),
        _Column("CADENCENO", "J"),
        _Column("RAW_CNTS", "J", "count", shape),
        *(_Column(name, "E", "e-/s", shape) for name in images),
        _Column("QUALITY", "J"),
        _Column("POS_CORR1", "E", "pixel"),
        _Column("POS_CORR2", "E", "pixel"),
    ]


def _row_type(columns: list[_Column]) -> np.dtype[np.void]:
    return np.dtype([(column.name, _TYPES[column.code], column.shape) for column in columns])


def _pixel_rows(sim: Observation, rows: slice, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    field, flux = sim.field, sim.flux[rows]
    missing = np.isnan(flux[:, 0, 0])
    sky = np.where(missing, np.nan, sim.sky[rows]).astype(np.float32)[:, None, None]
    counts = (flux + sky if field.subtract_sky else flux) * (field.exposure / field.instrument.gain)
    counts += 700 * field.frames  # the black level
    counts[missing] = -1

    table = np.empty(len(flux), dtype)
    table["TIME"] = sim.time[rows]
    table["TIMECORR"] = np.where(np.isnan(sim.time[rows]), 0, sim.place.time_correction[rows])
    table["CADENCENO"] = sim.cadence[rows]
    table["RAW_CNTS"] = np.minimum(counts, 2e9)
    table["FLUX"] = flux
    table["FLUX_ERR"] = sim.flux_err[rows]
    # The archive's files hold no background where none was subtracted.
    table["FLUX_BKG"] = sky if field.subtract_sky else np.nan
    table["FLUX_BKG_ERR"] = 0.25 * np.sqrt(sky / field.exposure) if field.subtract_sky else np.nan
    if "COSMIC_RAYS" in (dtype.names or ()):
        table["COSMIC_RAYS"] = np.nan  # this column lists what was removed, and every simulated hit remains
    table["QUALITY"] = sim.quality[rows]
    table["POS_CORR1"], table["POS_CORR2"] = np.where(missing, np.nan, sim.place.motion[rows].T)
    return table


def _extension_cards(kind: str, bits: int, shape: tuple[int, ...]) -> _Cards:
    sizes = {"NAXIS": 2, "NAXIS1": shape[1], "NAXIS2": shape[0], "PCOUNT": 0, "GCOUNT": 1}
    return {"XTENSION": kind, "BITPIX": bits, **sizes}


def _table_cards(name: str, columns: list[_Column], n: int) -> _Cards:
    cards = _extension_cards("BINTABLE", 8, (n, _row_type(columns).itemsize)) | {"TFIELDS": len(columns)}
    for number, column in enumerate(columns, 1):
        cards |= {f"TTYPE{number}": column.name, f"TFORM{number}": column.code}
        if column.unit:
            cards[f"TUNIT{number}"] = column.unit
        if column.shape:
            height, width = column.shape
            cards |= {
                f"TFORM{number}": f"{height * width}{column.code}",
                f"TDIM{number}": f"({width},{height})",
            }
            if column.code == "J":
                cards[f"TNULL{number}"] = -1
    return cards | {"EXTNAME": name, "EXTVER": 1}


def _target_cards(sim: Observation) -> _Cards:
    instrument = sim.field.instrument
    return {
        "SIMDATA": True,
        "TELESCOP": instrument.telescope,
        "INSTRUME": f"{instrument.telescope} Photometer",
        "OBJECT": f"{instrument.catalog} {sim.star.id}",
        instrument.id_key: sim.star.id,
        "RADESYS": "ICRS",
        "RA_OBJ": sim.place.ra,
        "DEC_OBJ": sim.place.dec,
        "EQUINOX": 2000.0,
    }


def _primary_cards(sim: Observation) -> _Cards:
    field, place = sim.field, sim.place
    output = (place.channel - 1) % 4 + 1
    cards: _Cards = {
        "SIMPLE": True,
        "BITPIX": 8,
        "NAXIS": 0,
        "EXTEND": True,
        "NEXTEND": 3,
        "EXTNAME": "PRIMARY",
        "EXTVER": 1,
        "ORIGIN": "everest-native",
        "CREATOR": "everest-native TargetPixel simulator",  # lightkurve looks for "TargetPixel" here
        **_target_cards(sim),
        field.instrument.season_key: field.campaign,
        field.instrument.magnitude_key: float(sim.star.magnitude),
        "SIMSEED": field.seed,
    }
    if field.instrument.telescope == "TESS":
        cards |= {"CAMERA": MODULES.index(place.module) % 4 + 1, "CCD": output}
        return cards | {"TSTART": sim.span[0], "TSTOP": sim.span[1]}
    return cards | {
        "CHANNEL": place.channel,
        "MODULE": place.module,
        "OUTPUT": output,
        "OBSMODE": "short cadence" if field.short_cadence else "long cadence",
        "MISSION": field.mission,
    }


def _timing_cards(sim: Observation) -> _Cards:
    field, instrument = sim.field, sim.field.instrument
    start, stop = sim.span
    frame = instrument.integration + instrument.readout
    live = instrument.kept_frames * instrument.integration / frame
    began, ended = (date.isoformat(timespec="milliseconds") for date in _dates(sim))
    return {
        "EXPOSURE": live * (stop - start),
        "TIMEREF": "SOLARSYSTEM",
        "TASSIGN": "SPACECRAFT",
        "TIMESYS": "TDB",
        "BJDREFI": instrument.bjd_reference,
        "BJDREFF": 0.0,
        "TIMEUNIT": "d",
        "TELAPSE": stop - start,
        "LIVETIME": live * (stop - start),
        "TSTART": start,
        "TSTOP": stop,
        "DEADC": live,
        "TIMEPIXR": 0.5,
        "INT_TIME": instrument.integration,
        "READTIME": instrument.readout,
        "FRAMETIM": frame,
        "NUM_FRM": field.frames,
        "TIMEDEL": field.step,
        "DATE-OBS": began,
        "DATE-END": ended,
        "BACKAPP": bool(field.subtract_sky),
        "DEADAPP": True,
        "VIGNAPP": True,
        "GAIN": instrument.gain,
        "READNOIS": instrument.read_noise,
        "NREADOUT": round(field.frames * instrument.kept_frames),
    }


def _wcs_cards(sim: Observation, column: int | None = None) -> _Cards:
    """Sky and CCD coordinates, for an image extension or for the images in one table column."""
    place, scale = sim.place, sim.field.instrument.pixel_scale
    sky: dict[str, tuple[Any, ...]] = {
        "CTYPE": ("RA---TAN", "DEC--TAN"),
        "CUNIT": ("deg", "deg"),
        "CRPIX": tuple(place.center + 1),
        "CRVAL": (place.ra, place.dec),
        "CDELT": (-scale, scale),
    }
    ccd: dict[str, tuple[Any, ...]] = {
        "CTYPE": ("RAWX", "RAWY"),
        "CUNIT": ("PIXEL", "PIXEL"),
        "CRPIX": (1, 1),
        "CRVAL": place.corner,
        "CDELT": (1.0, 1.0),
    }
    cards: _Cards = {f"WCAX{column}" if column else "WCSAXES": 2}
    for key, short in _AXIS_KEYS.items():
        for axis, value in enumerate(sky[key], 1):
            cards[f"{axis}{short}{column}" if column else f"{key}{axis}"] = value
    for i, j in ((1, 1), (1, 2), (2, 1), (2, 2)):
        cards[f"{i}{j}PC{column}" if column else f"PC{i}_{j}"] = float(i == j)
    cards[f"WCSN{column}P" if column else "WCSNAMEP"] = "PHYSICAL"
    cards[f"WCAX{column}P" if column else "WCSAXESP"] = 2
    for key, short in _PHYSICAL_KEYS.items():
        for axis, value in enumerate(ccd[key], 1):
            cards[f"{axis}{short}{column}P" if column else f"{key}{axis}P"] = value
    return cards
