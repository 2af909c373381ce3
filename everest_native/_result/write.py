"""Writes a result in the layout of EVEREST 2.0, with a seventh HDU of our own. docs/file-format.md describes it."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError
from .._base.types import Floats
from .._io.fits_reader import peek
from .._io.fits_writer import Column, Entry, Hdu, image_hdu, primary_hdu, table_hdu, write_hdus
from .._io.header import AnyHeader, comment, value
from .._io.host import Host
from .._io.pixel_file import stamp_origin
from .._version import __version__
from .read import FORMAT_KEY, FORMAT_VERSION, HOST_KEYS, SIGNAL_KEYS
from .record import CBV_PATTERNS, Record, full_quality, usual_padding

# The mission's keywords that stay true of the result.
_STAR = (
    "TELESCOP INSTRUME OBJECT KEPLERID TICID CHANNEL MODULE OUTPUT CAMERA CCD CAMPAIGN QUARTER SECTOR DATA_REL "
    "OBSMODE TTABLEID RADESYS RA_OBJ DEC_OBJ EQUINOX KEPMAG TESSMAG SIMDATA"
)
_TIMING = (
    "EXPOSURE TIMEREF TASSIGN TELAPSE LIVETIME TSTART TSTOP LC_START LC_END DEADC TIMEPIXR TIERRELA INT_TIME "
    "READTIME FRAMETIM NUM_FRM TIMEDEL DATE-OBS DATE-END BACKAPP DEADAPP VIGNAPP GAIN READNOIS NREADOUT CROWDSAP"
)
_WCS = re.compile(r"WCS(AXES|NAME)P?|(CTYPE|CRPIX|CRVAL|CUNIT|CDELT)[12]P?|(PC|CD)[12]_[12]|RADESYS|EQUINOX")
_UNMASKED = "lightkurve.read keeps the bad rows: QUALITY bits 23, 24 and 28 mark them"


def check_replaceable(path: Path, inputs: list[Path]) -> None:
    """Refuse to write over a file that was read, or over FITS data that are not a result of ours."""
    if not path.is_file():
        return
    if any(source.exists() and os.path.samefile(path, source) for source in inputs):
        raise InputError(f"{path}: this is an input of the star, and is never replaced. Write to another name")
    if (header := peek(path)) and FORMAT_KEY not in header:
        raise InputError(f"{path}: this FITS file was not written by everest-native. Write to another name")


def write_record(record: Record, path: Path) -> None:
    check_replaceable(path, record.inputs)
    stamp = record.photometry.stamp
    source = record.photometry.headers.aperture
    origin = dict(zip(("CRVAL1P", "CRVAL2P"), stamp_origin(record.photometry.headers) or (), strict=False))
    wcs = list(_copied(source, [key for key in source if _WCS.fullmatch(key) and key not in origin]))
    wcs += [(key, int(at) if at % 1 == 0 else at, "the stamp's first pixel on the CCD") for key, at in origin.items()]
    frames = np.full((3, *stamp.aperture.shape), np.nan) if stamp.frames is None else stamp.frames
    stamps: list[Column] = [(f"STAMP{i + 1}", frame, "e-/s") for i, frame in enumerate(frames)]
    survey = None if stamp.survey_image is None else _widened(stamp.survey_image)
    hdus = [
        _primary(record),
        table_hdu("ARRAYS", _light_curve(record), _array_keywords(record)),
        table_hdu("PIXELS", [_exact(*column) for column in _stored(_pixels(record))]),
        image_hdu("APERTURE MASK", stamp.aperture.astype(np.int64), wcs),
        table_hdu("POSTAGE STAMPS", _stored(stamps)),
        image_hdu("HI RES IMAGE", survey),
    ]
    if margin := record.photometry.margin:
        columns: list[Column] = [*_stored([("PLACE", margin.places, None)]), ("FLUX", margin.light, "e-/s")]
        hdus.append(table_hdu("MARGIN", columns))
    write_hdus(hdus, path)


def _widened(array: NDArray[Any]) -> NDArray[Any]:
    """The format holds doubles, and whole numbers of 32 or 64 bits."""
    kind = np.float64 if array.dtype.kind == "f" else np.int32 if array.dtype == np.int32 else np.int64
    return array.astype(kind, copy=False)


def _stored(columns: list[Column]) -> list[Column]:
    return [(name, _widened(array), unit) for name, array, unit in columns]


def _exact(name: str, array: NDArray[Any], unit: str | None) -> Column:
    """The bulk of a file is in single precision wherever that loses nothing, as for the mission's own pixels."""
    if name not in ("FPIX", "X1N", "NFLUX"):
        return name, array, unit
    with np.errstate(over="ignore"):
        single = array.astype(np.float32)
    return name, single if np.array_equal(single, array, equal_nan=True) else array, unit


def _copied(source: AnyHeader, keys: list[str]) -> Iterator[Entry]:
    for key in keys:
        content = value(source, key)
        if isinstance(content, str):
            yield key, re.sub(r"[^ -~]", "?", content), ""
        elif isinstance(content, bool | int | float):
            yield key, content, re.sub(r"[^ -~]", "?", comment(source, key))


def _primary(record: Record) -> Hdu:
    mission = record.photometry.target.mission
    # lightkurve takes this word in a comment to mean Kepler's time offset. Without it, and without a
    # CREATOR, its generic reader takes the offset from BJDREFI.
    remark = "A light curve de-trended by the EVEREST 2.0 method" if mission.time_format == "bkjd" else _UNMASKED
    return primary_hdu(
        [
            *_copied(record.photometry.headers.primary, _STAR.split()),
            ("MISSION", mission.name, "mission"),
            ("VERSION", "2.0", "EVEREST method and layout"),
            ("SOFTWARE", f"everest-native {__version__}", "the writer"),
            (FORMAT_KEY, FORMAT_VERSION, "everest-native format version"),
            ("COMMENT", remark, ""),
        ]
    )


def _array_keywords(record: Record) -> Iterator[Entry]:
    star, stamp = record.photometry, record.photometry.stamp
    yield from _copied(star.headers.primary, _STAR.split())
    yield from _copied(star.headers.table, _TIMING.split())
    yield "TIMESYS", "TDB", "time scale"
    yield "BJDREFI", int(star.target.mission.time_offset), "TIME is BJD minus this"
    yield "BJDREFF", 0.0, "and this"
    yield "TIMEUNIT", "d", "unit of TIME"
    yield "NUMBERED", star.numbered, "CADN holds the mission's numbers"
    yield "MODEL", record.model, "PLD model"
    yield "SEED", record.seed, "of the choice of neighbours"
    yield "NOPIXELS", record.lean or None, "FPIX is only their sum"
    yield "CURVECOL", star.column, "FLUX is this column of a light curve"
    yield "ANYUNIT", not star.in_electrons or None, "the flux is not in e-/s"
    yield "APNAME", stamp.aperture_name, "aperture"
    yield "SATUR", stamp.saturated, "saturated columns are collapsed"
    yield "BLEEDOUT", stamp.trail_escapes, "the bleed trail leaves the stamp"
    yield from zip(("PEAKROW", "PEAKCOL"), stamp.center or (None, None), ["the target on the stamp"] * 2, strict=True)
    yield from zip(("WCSROW", "WCSCOL"), stamp.position or (None, None), ["the same by the WCS"] * 2, strict=True)
    yield from _host_keywords(star.host)
    yield "MARGBIN", star.margin and star.margin.per_bin, "cadences in each bin of MARGIN"
    yield "SCREENED", star.screened, "the pixels were searched for foreign light"
    yield "CONTAM", stamp.contamination, "brightest other source over the target"
    yield "CROWDING", stamp.crowding, "the target's share of the aperture's light"
    yield "CROWDPIX", stamp.seen_crowding, "the same without the host's magnitude"
    yield "FLUXFRAC", stamp.flux_fraction, "the aperture's share of the target's light"
    yield "SWAY", stamp.drift_scale, "[e-/s] usual change of that light by drift"
    yield "CDPP", record.cdpp, "[ppm] of FLUX"
    yield "CDPPR", record.cdppr, "[ppm] of FRAW"
    yield "CDPPV", record.cdppv, "[ppm] in cross-validation"
    yield "DEPTHKPT", record.depth_kept, "of a shallow unmasked transit"
    yield "CBVNUM", record.cbv_num, "CBVs used for FCOR"
    if record.cbv_breakpoints is not None:
        yield from _numbered("CBVBK", {"": "last row of a CBV segment"}, [[int(r)] for r in record.cbv_breakpoints])
    if record.cbv_prior is not None:
        terms = {"M": "CBV prior: centre", "S": "CBV prior: own scatter"}
        terms |= {f"P{n}": f"CBV prior: pattern {n}" for n in range(1, CBV_PATTERNS + 1)}
        yield from _numbered("CBP", terms, record.cbv_prior.swapaxes(1, 2).reshape(-1, len(terms)))
    yield from _hyperparameters(record)
    yield from _numbered("CDPPO", {"": "[ppm] after this order"}, [[x] for x in record.cdpp_by_order])
    yield from _numbered("SATC", {"": "saturated column of the stamp"}, [[c] for c in stamp.saturated_columns])
    yield from _numbered("NEIGH", {"": "neighbour"}, [[n] for n in record.neighbors])
    ephemeris = {"T0": "[d] mid-transit", "PER": "[d] period", "DUR": "[d] duration"}
    yield from _numbered("P", ephemeris, record.planets)
    shape = {
        "B": "impact parameter",
        "U1": "limb darkening",
        "U2": "limb darkening",
        "DEP": "depth",
        "ERR": "its error",
    }
    fitted = [(*t.planet, t.impact, *t.limb_darkening, t.depth, t.depth_err) for t in record.transits]
    yield from _numbered("F", ephemeris | shape, fitted)
    x0, y0 = stamp_origin(star.headers) or (0.0, 0.0)
    place = {
        "ID": "nearby source",
        "X": "CCD column",
        "Y": "CCD row",
        "M": "magnitude",
        "X0": "origin",
        "Y0": "origin",
    }
    sources = [(s.id or 0, s.column + x0, s.row + y0, s.magnitude, x0, y0) for s in stamp.nearby]
    yield from _numbered("NRBY", place, sources)
    # As JSON, since a header holds only ASCII. The warnings about the input itself come first.
    yield "NINWARN", len(star.warnings), "warnings that concern the input"
    yield from _numbered(
        "WARN", {"": ""}, [[json.dumps(each).replace("'", r"\u0027")] for each in record.warnings[:9999]]
    )
    yield from _numbered("WCOD", {"": "code of that warning"}, [[each.code] for each in record.warnings[:9999]])


def _host_keywords(host: Host) -> Iterator[Entry]:
    for name, keys in HOST_KEYS.items():
        if (given := getattr(host, name)) is not None:
            yield from ((key, x, f"the host's {name}") for key, x in zip(keys, np.ravel(given), strict=True))


def _hyperparameters(record: Record) -> Iterator[Entry]:
    lam = np.asarray(record.lam, float)
    yield "PLDORDER", lam.shape[1], "highest PLD order"
    yield (
        "BPAD",
        usual_padding(record.photometry) if record.padding is None else record.padding,
        "cadences fitted beyond each break",
    )
    yield "BLEND", record.blend_joins, "segments are joined over their overlap"
    yield "DIPSCALE", record.scale_in_dips, "the model is dimmed in deep eclipses"
    yield "KERNEL", "Basic", "Matern-3/2"
    comments = ("[e-/s] GP white noise", "[e-/s] GP amplitude", "[d] GP timescale")
    yield from zip(("GPWHITE", "GPRED", "GPTAU"), map(float, record.kernel_params), comments, strict=True)
    yield from _numbered("BRKPT", {"": "last row of the segment"}, [[int(row)] for row in record.breakpoints])
    orders = {f"{n + 1:02d}": "prior variance" for n in range(lam.shape[1])}
    yield from _numbered("LAMB", orders, lam.tolist())
    if joint := record.joint:
        yield "NOISESCL", joint.noise_scale, "multiplies the errors"
        yield "LOGFLUX", joint.log_flux, "the model multiplies the flux"
        yield "STARPER", joint.period, "[d] period of the stellar model"
        yield from _numbered("LAMN", orders, joint.neighbor_lam.tolist())
    yield "GUARDED", record.guard is not None, "the safeguards were on"
    if guard := record.guard:
        yield "OWNPIX", guard.own_pixels, "the star's own pixels are regressors"
        remarks = (
            "amplitude of a signal",
            "[d] period",
            "[d] time",
            "share kept",
            "without safeguards",
            "row",
            "column",
        )
        yield from _numbered("S", dict(zip(SIGNAL_KEYS, remarks, strict=True)), guard.signals)
    if record.validation is not None:
        yield "CVGRID", len(record.lambda_grid), "values of lambda in CVCURVES"
        yield "CDIVS", record.validation.shape[-1], "cross-validation folds"


def _numbered(prefix: str, comments: dict[str, str], groups: Any) -> Iterator[Entry]:
    """Keywords such as P01T0, P01PER, P02T0, P02PER: one for each suffix in each group of values."""
    for i, group in enumerate(groups, 1):
        for (suffix, remark), content in zip(comments.items(), group, strict=True):
            yield f"{prefix}{i:02d}{suffix}", content, remark


def _light_curve(record: Record) -> list[Column]:
    star = record.photometry
    columns: list[Column] = [
        ("CADN", star.cadn.astype(np.int64), None),
        ("FLUX", record.flux, "e-/s"),
        ("FRAW", star.pixels.sum(axis=1), "e-/s"),
        ("FRAW_ERR", star.flux_err, "e-/s"),
        ("QUALITY", full_quality(record), None),
        ("TIME", star.time, f"BJD - {star.target.mission.time_offset:.0f}"),
        ("FLUX_ERR", star.flux_err, "e-/s"),
        ("FCOR", record.fcor, "e-/s"),
    ]
    if record.cbv is not None:
        basis = [np.ones(len(star.time)), *record.cbv.T]
        columns += [(f"CBV{n:02d}", vector, None) for n, vector in enumerate(basis, 1)]
    rough = ("FRAW_ERR", "FLUX_ERR", "CBV") if record.lean else ()  # seven digits of these are plenty
    if not star.in_electrons:
        columns = [(name, array, None if unit == "e-/s" else unit) for name, array, unit in columns]
    return [(name, a.astype(np.float32) if name.startswith(rough) else a, unit) for name, a, unit in _stored(columns)]


def _pixels(record: Record) -> list[Column]:
    columns: list[Column] = [("FPIX", record.photometry.pixels, "e-/s")]
    if record.neighbor_vectors.size:
        columns.append(("X1N", record.neighbor_vectors, None))
    if record.neighbor_fluxes is not None:
        columns.append(("NFLUX", record.neighbor_fluxes, None))
    if record.photometry.pointing is not None:
        columns.append(("POINTING", record.photometry.pointing, None))
    if record.photometry.target_image is not None:
        columns.append(("TARGIMG", _packed(record.photometry.target_image, record), None))
    if record.joint and record.joint.stellar_model.size:
        columns.append(("STARMOD", record.joint.stellar_model, None))
    if record.validation is not None:
        columns.append(("CVCURVES", _packed(np.r_[record.lambda_grid, record.validation.ravel()], record), None))
    if guard := record.guard:
        held = {
            "BLINDSIG": guard.terms,
            "BLINDIMG": _packed(guard.images, record),
            "WAVES": guard.waves,
            "POS_CORR": guard.positions,
            "DRIFT": guard.drift,
        }
        columns += [(name, array, None) for name, array in held.items() if array is not None and array.size]
    return columns


def _packed(values: Floats, record: Record) -> Floats:
    """The layout has no HDU for what is not one value a cadence, so that fills a column row by row."""
    rows = len(record.flux)
    padded: Floats = np.r_[values.ravel(), np.full(-values.size % rows, np.nan)]
    return padded.reshape(rows, len(padded) // rows)
