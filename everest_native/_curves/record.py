"""Makes a record of a light curve, so that every step after the fit can take it."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.convert import as_path
from .._base.errors import InputError, naming
from .._base.limits import check_cadences
from .._base.missions import OTHER, Mission
from .._base.native import core
from .._base.statistics import robust_scatter, white_noise
from .._base.timeline import make_timeline, repeats
from .._base.types import BitmaskLike, Bools, Floats
from .._base.warnings import collecting_warnings, warn
from .._io.header import AnyHeader, Header, as_astropy, value
from .._io.host import Host, host_from_header
from .._io.pixel_file import Headers
from .._io.target import Target, mission_of
from .._pixels.photometry import Photometry, Stamp, check_usable
from .._result.pieces import piece_rows
from .._result.record import Record
from .columns import Sheet, error_column, flux_column, time_column
from .pipelines import crowding_of, read_flags, read_flux
from .sources import as_sheet
from .times import read_times

_PARTS = {"ppm": 1e-6, "ppt": 1e-3, "percent": 1e-2}
_MAGNITUDES = (3.0, 25.0)  # of the stars that are monitored
_STEADY = 0.02  # of the median: 0.06 to 0.5 magnitudes. A flux of so few electrons a second scatters by more
_TOO_LARGE = 3.0  # errors over the scatter, beyond which they are in another unit than the flux


@dataclass(frozen=True)
class CurveOptions:
    """None leaves it to the source."""

    column: str | None = None
    mission: Mission | None = None
    time_offset: float | None = None
    crowding: float | None = None
    quality_bitmask: BitmaskLike = None
    host: Host | None = None


def read_curve(source: Any, options: CurveOptions) -> Record:
    path = as_path(source) if isinstance(source, str | os.PathLike) else None
    with naming(path or "the light curve"), collecting_warnings() as warnings:
        star = _photometry(as_sheet(source), options)
    record = _record(replace(star, path=path, warnings=warnings))
    record.inputs = [path.resolve()] if path else []
    return record


def _photometry(sheet: Sheet, options: CurveOptions) -> Photometry:
    when, place = time_column(sheet), flux_column(sheet, options.column)
    check_cadences(len(sheet.values(when)))
    named = options.mission or mission_of(sheet.primary) or mission_of(sheet.table)
    time, mission = read_times(sheet, when, named, options.time_offset)
    cadn = sheet.get("cadenceno", "cadencenum", "cadn")
    with collecting_warnings() as found:
        timeline = make_timeline(time, None if cadn is None else np.nan_to_num(cadn).astype(np.int64), mission)
    for each in found:
        if each.code != "time_system_unknown":  # which `read_times` has explained
            warn(each.code, each)
    time, order = timeline.time, timeline.order
    quality, bad = read_flags(sheet, len(time), mission, options.quality_bitmask)
    quality, bad = quality[order], bad[order]
    flux = np.array(read_flux(sheet, place)[order])
    missing = timeline.undated | ~(np.abs(flux) < 1e30)
    if np.mean(flux < 0) < 0.01:
        missing |= flux == 0  # which some pipelines write for no data
    bad = (bad | repeats(time)) & ~missing
    usable = ~(bad | missing)
    check_usable(usable)
    flux[missing] = np.nan
    errors = None if (column := error_column(sheet, place)) is None else sheet.values(column)[order]
    words = sheet.unit_words(place)
    part = next((_PARTS[word] for word in words if word in _PARTS), None)
    if part and abs(part * np.median(flux[usable])) < 0.5:  # changes of the flux
        flux, errors = 1 + part * flux, None if errors is None else part * errors
    elif not part:
        _check_level(flux[usable], sheet.names[place], bool(sheet.units[place]) or "(" in sheet.names[place])
    primary = _identity(sheet, mission)
    stamp = Stamp(np.ones((1, 1), bool), "unknown", crowding=options.crowding or crowding_of(sheet, place))
    return Photometry(
        Target.from_header(primary), time, timeline.cadn, timeline.numbered, quality, flux[:, None],
        _errors(time, flux, errors, usable), bad, missing, stamp, Headers(primary, sheet.table, Header()),
        host=options.host or host_from_header(primary, mission),
        column=sheet.names[place].encode("ascii", "replace").decode(),
        in_electrons=bool({"e", "electron", "electrons"} & set(words) and np.median(flux[usable]) > 2),
    )  # fmt: skip


def _identity(sheet: Sheet, mission: Mission) -> AnyHeader:
    """The primary header, with the table's keywords that it lacks, and the mission that was settled on."""
    header = as_astropy(sheet.primary).copy()
    for key in ("OBJECT", "RA_OBJ", "DEC_OBJ", mission.id_key, mission.season_key):
        if value(header, key) is None and (found := value(sheet.table, key)) is not None:
            header[key] = found
    header["MISSION"] = mission.name
    for key in ("VERSION", "NATIVFMT"):  # which mark an EVEREST file
        header.remove(key, ignore_missing=True)
    if mission is OTHER and (known := mission_of(sheet.primary)) and (target := Target.from_header(sheet.primary)).id:
        header["OBJECT"] = f"{known.catalogue} {target.id}"
    return header


def _check_level(flux: Floats, name: str, has_unit: bool) -> None:
    level, noise = float(np.median(flux)), float(white_noise(flux))
    if level <= max(noise, float(robust_scatter(flux - level))):
        raise InputError(
            f"{name!r} lies about {level:.3g}, which is within its scatter of 0 or below, so a depth has no meaning. "
            "If these are relative changes, add 1. If they are magnitudes, give 10 ** (-0.4 * magnitude)"
        )
    if not has_unit and _MAGNITUDES[0] < level < _MAGNITUDES[1] and noise < _STEADY * level:
        raise InputError(
            f"{name!r} lies about {level:.3g}, so it looks like magnitudes. Give 10 ** (-0.4 * magnitude). "
            "If it is a flux, divide it by its median"
        )


def _errors(time: Floats, flux: Floats, given: Floats | None, usable: Bools) -> Floats:
    """(n) Where none is given, the scatter. The noise model learns the true level in any case."""
    errors = np.full(len(time), np.nan) if given is None else np.where((given > 0) & (given < 1e30), given, np.nan)
    too_large = False
    for rows in piece_rows(time, usable):
        seen = flux[rows][usable[rows]]
        noise = max(float(white_noise(seen)), 1e-7 * abs(float(np.median(seen))))
        known = errors[rows][usable[rows] & np.isfinite(errors[rows])]
        usual = float(np.median(known)) if len(known) else noise
        errors[rows] = np.nan_to_num(errors[rows], nan=usual)
        if not 1e-3 < usual / noise < _TOO_LARGE:
            errors[rows] *= noise / usual
            too_large |= usual > noise
    if too_large:
        warn("errors_estimated", "the flux errors are far above the scatter, so they are scaled down to it")
    return np.where(np.isfinite(flux), errors, np.nan)


def _record(star: Photometry) -> Record:
    flux, usable, rows = star.pixels[:, 0].copy(), star.usable, np.flatnonzero(star.usable)
    outliers = rows[core.find_outliers(star.time[rows], flux[rows]) != 0]
    usable[outliers] = False
    cdpp = core.cdpp(flux[usable], star.bin) if usable.sum() > 100 * star.bin else math.nan
    return Record(
        star, np.zeros((len(flux), 0)), [], "none",
        breakpoints=np.array([len(flux) - 1]), lam=np.zeros((1, 1)), blend_joins=False,
        kernel_params=np.array([0.0, float(np.std(flux[usable])), 2.0]),  # only where the noise model starts
        badmask=np.flatnonzero(star.bad), nanmask=np.flatnonzero(star.missing), outmask=outliers,
        transitmask=np.zeros(0, int), flux=flux, fcor=flux.copy(), cdpp=cdpp, cdppr=cdpp, warnings=list(star.warnings),
    )  # fmt: skip
