"""Lays a simulation out as a target pixel file."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from .._io.fits_writer import Column, Entry, Hdu, image_hdu, primary_hdu, table_hdu
from .instruments import MODULES
from .observation import Observation

_Cards = dict[str, Any]
_NO_COUNTS = -1  # RAW_CNTS of a cadence without data

# An image's WCS keywords, and their spelling for the images in column n of a table.
_AXIS_KEYS = {"CTYPE": "CTYP", "CUNIT": "CUNI", "CRPIX": "CRPX", "CRVAL": "CRVL", "CDELT": "CDLT"}
_PHYSICAL_KEYS = {"CTYPE": "CTY", "CUNIT": "CUN", "CRPIX": "CRP", "CRVAL": "CRV", "CDELT": "CDL"}


def file_name(sim: Observation) -> str:
    """The name that the archive would give this file."""
    start, stop = _dates(sim)
    template = sim.field.instrument.file_names[bool(sim.field.short_cadence)]
    return template.format(id=sim.star.id, season=sim.field.campaign, start=start, stop=stop)


def hdus(sim: Observation) -> list[Hdu]:
    """PRIMARY, the pixel table, APERTURE and TRUTH."""
    columns = _pixel_columns(sim)
    cards = {"EXTVER": 1} | _target_cards(sim) | _timing_cards(sim)
    for number, (name, array, _) in enumerate(columns, 1):
        if name == "RAW_CNTS":
            cards[f"TNULL{number}"] = _NO_COUNTS
        if array.ndim == 3:
            cards |= _wcs_cards(sim, number)
    pixels = table_hdu(sim.field.instrument.table_name, columns, _entries(cards))

    aperture = (1 + 2 * sim.pipeline_aperture).astype(np.int32)  # 1: collected; 2: in the pipeline's aperture
    counts = {"NPIXSAP": int(sim.pipeline_aperture.sum()), "NPIXMISS": 0}
    cards = {"EXTVER": 1} | _target_cards(sim) | _wcs_cards(sim) | counts
    truth: list[Column] = [
        ("CADENCENO", sim.cadence.astype(np.int32), None),
        ("TRUTH", sim.truth, None),
        ("TREND", sim.trend, None),
    ]
    return [
        primary_hdu(_entries(_primary_cards(sim))),
        pixels,
        image_hdu("APERTURE", aperture, _entries(cards)),
        table_hdu("TRUTH", truth, _entries({"EXTVER": 1})),
    ]


def _entries(cards: _Cards) -> list[Entry]:
    return [(key, value, "") for key, value in cards.items()]


def _dates(sim: Observation) -> tuple[datetime, datetime]:
    """Calendar dates of the start and the end, to within the barycentric correction."""
    reference = datetime(2000, 1, 1, 12) + timedelta(days=sim.field.instrument.bjd_reference - 2451545)
    start = sim.span[0] - sim.place.time_correction[0]
    stop = sim.span[1] - sim.place.time_correction[-1]
    return reference + timedelta(days=round(start, 6)), reference + timedelta(days=round(stop, 6))


def _pixel_columns(sim: Observation) -> list[Column]:
    field, instrument, flux = sim.field, sim.field.instrument, sim.flux
    kepler = instrument.telescope == "Kepler"
    missing = np.isnan(flux[:, 0, 0])
    sky = np.where(missing, np.nan, sim.sky).astype(np.float32)[:, None, None]
    counts = flux + sky if field.subtract_sky else flux.copy()
    counts *= field.exposure / instrument.gain
    counts += 700 * field.frames  # the black level
    counts[missing] = _NO_COUNTS
    images: dict[str, Any] = {
        "FLUX": flux,
        "FLUX_ERR": sim.flux_err,
        # The archive's files hold no background where none was subtracted.
        "FLUX_BKG": sky if field.subtract_sky else np.nan,
        "FLUX_BKG_ERR": 0.25 * np.sqrt(sky / field.exposure) if field.subtract_sky else np.nan,
    }
    if kepler:
        images["COSMIC_RAYS"] = np.nan  # this column lists what was removed, and every simulated hit remains
    motion = np.where(missing, np.nan, sim.place.motion.T).astype(np.float32)
    return [
        ("TIME", sim.time, f"BJD - {instrument.bjd_reference}" + ("" if kepler else ", days")),
        ("TIMECORR", np.where(np.isnan(sim.time), 0, sim.place.time_correction).astype(np.float32), "d"),
        ("CADENCENO", sim.cadence.astype(np.int32), None),
        ("RAW_CNTS", np.minimum(counts, 2e9, out=counts).astype(np.int32), "count"),
        *((name, np.broadcast_to(np.asarray(x, np.float32), flux.shape), "e-/s") for name, x in images.items()),
        ("QUALITY", sim.quality.astype(np.int32), None),
        ("POS_CORR1", motion[0], "pixel"),
        ("POS_CORR2", motion[1], "pixel"),
    ]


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
