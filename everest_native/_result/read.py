"""Reads an EVEREST light curve file: ours, or the original's. docs/file-format.md describes both."""

import itertools
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.former_warnings import with_codes
from .._base.limits import check_aperture_pixels, check_cadences
from .._base.timeline import make_timeline
from .._base.types import Floats
from .._base.warnings import CodedWarning, collecting_warnings
from .._io.fits_reader import Columns, Reader
from .._io.header import Header, number, value, whole
from .._io.host import Host, host_from_header
from .._io.pixel_file import Headers
from .._io.target import Target
from .._pixels.aperture import catalogue_contamination
from .._pixels.crowding import from_stored_frames
from .._pixels.margin import Margin, bin_numbers
from .._pixels.photometry import (
    BAD_BIT,
    FOREIGN_BIT,
    MISSION_BITS,
    NAN_BIT,
    OUTLIER_BIT,
    TRANSIT_BIT,
    Photometry,
    Source,
    Stamp,
)
from .._pixels.steps import steps_for
from .._planets.ephemeris import FittedTransit, Planet
from .guard import Guard, Signal
from .record import CBV_PATTERNS, MOST_CBVS, JointFit, Record, usual_padding

FORMAT_KEY = "NATIVFMT"
FORMAT_VERSION = 3
HOST_KEYS = {
    "radius": ("HOSTRAD",), "radius_err": ("HOSTRADE",), "density": ("HOSTRHO",), "density_err": ("HOSTRHOE",),
    "magnitude": ("HOSTMAG",), "limb_darkening": ("HOSTU1", "HOSTU2"), "proper_motion": ("HOSTPMRA", "HOSTPMDE"),
}  # fmt: skip
SIGNAL_KEYS = ("AMP", "PER", "TIME", "KEPT", "KEPT0", "ROW", "COL")  # after Snn, for the fields of a Signal

_CBV_COLUMNS = [f"CBV{n:02d}" for n in range(1, MOST_CBVS + 2)]
_GUARD_COLUMNS = ["BLINDSIG", "BLINDIMG", "WAVES", "POS_CORR", "DRIFT"]
_NEEDED = ["TIME", "CADN", "FLUX", "FRAW_ERR", "QUALITY"]
_DAMAGED = "so the file is damaged or incomplete. Download or write it again"


def read_record(reader: Reader, primary: Header, as_neighbor: bool = False) -> Record:
    """`reader` stands at the ARRAYS table. Only in TESS does a neighbour need its `crowding`."""
    version = whole(primary, FORMAT_KEY) or 0
    if version > FORMAT_VERSION:
        raise InputError(
            f"this file has format version {version}, and this release of everest-native reads up to "
            f"{FORMAT_VERSION}. Upgrade everest-native"
        )
    header = reader.header
    check_cadences(reader.shape[0] if reader.shape else 0)
    arrays = reader.table([*_NEEDED, "FCOR", *_CBV_COLUMNS])
    pixel_header = reader.next_header()
    if pixel_header is None or "FPIX" not in reader.column_shapes():
        raise InputError(f"the PIXELS table is missing, {_DAMAGED}")
    check_aperture_pixels(math.prod(reader.column_shapes()["FPIX"]))
    arrays |= reader.table(["FPIX", "X1N", "NFLUX", "CVCURVES", "STARMOD", "POINTING", "TARGIMG", *_GUARD_COLUMNS])
    count = len(arrays["FPIX"])
    for name in _NEEDED:
        if name not in arrays or arrays[name].shape != (count,):
            raise InputError(f"the column {name} is missing or has the wrong shape, {_DAMAGED}")
    stamp, aperture_header = _read_stamp(reader, header, whole_file=version > 0)
    target = Target.from_header(primary)
    stamp.contamination = number(header, "CONTAM") or catalogue_contamination(stamp, target)
    with collecting_warnings():  # the file's own warnings hold those about its times
        timeline = make_timeline(arrays["TIME"], np.nan_to_num(arrays["CADN"]).astype(np.int64), target.mission)
    margin = None if as_neighbor else _read_margin(reader, header, stamp, timeline.time)
    reader.finish()

    curves, images = arrays.pop("CVCURVES", None), arrays.pop("BLINDIMG", np.zeros(0))
    own = arrays.pop("TARGIMG", None)
    arrays = {name: column[timeline.order] for name, column in arrays.items()}
    quality = np.nan_to_num(arrays["QUALITY"]).astype(np.int64)
    pixels = np.ascontiguousarray(arrays["FPIX"].reshape(count, -1), dtype=float)
    missing = (quality & NAN_BIT > 0) | timeline.undated | ~np.isfinite(pixels).all(axis=1)
    warnings = _warnings(header)
    star = Photometry(
        target=target,
        time=timeline.time,
        cadn=timeline.cadn,
        numbered=timeline.numbered and value(header, "NUMBERED") is not False,
        quality=quality & MISSION_BITS,
        pixels=pixels,
        flux_err=arrays["FRAW_ERR"].astype(float),
        bad=(quality & BAD_BIT > 0) & ~missing,
        missing=missing,
        stamp=stamp,
        headers=Headers(primary, header, aperture_header),
        warnings=warnings[: whole(header, "NINWARN") or 0],
        pointing=arrays.get("POINTING"),
        target_image=None if own is None else own.ravel()[: pixels.shape[1]].astype(float),
        screened=value(header, "SCREENED") is True,
        foreign=tuple(np.flatnonzero(quality & FOREIGN_BIT).tolist()),
        margin=margin,
        column=None if (column := value(header, "CURVECOL")) is None else str(column),
        in_electrons=value(header, "ANYUNIT") is not True,
        host=_host(header) if version >= 3 else host_from_header(primary, target.mission),
    )
    record = Record(
        photometry=star,
        neighbor_vectors=np.ascontiguousarray(arrays.get("X1N", np.zeros((count, 0))), float).reshape(count, -1),
        neighbors=[int(n) for n in _series(lambda i: number(header, f"NEIGH{i:02d}"))],
        model=str(value(header, "MODEL") or "unknown"),
        badmask=np.flatnonzero(quality & BAD_BIT),
        nanmask=np.flatnonzero(missing),
        outmask=np.flatnonzero(quality & OUTLIER_BIT),
        transitmask=np.flatnonzero(quality & TRANSIT_BIT),
        foreignmask=np.array(star.foreign, int),
        flux=arrays["FLUX"].astype(float),
        fcor=arrays.get("FCOR", arrays["FLUX"]).astype(float),
        neighbor_fluxes=arrays["NFLUX"].astype(np.float32).reshape(count, -1) if "NFLUX" in arrays else None,
        cbv=_cbvs(arrays),
        guard=_guard(header, arrays, images, pixels.shape),
        lean=value(header, "NOPIXELS") is True,
        warnings=warnings,
        **_hyperparameters(primary, header, count, arrays),
    )
    if (padding := whole(header, "BPAD")) != usual_padding(star):
        record.padding = padding
    # The original's files lack it, and those of format 1.
    if "CROWDING" not in header and (steps_for(target.mission).always_fits_psf or not as_neighbor):
        stamp.crowding = from_stored_frames(star)
    _read_figures(record, header, curves)
    return record


def _series(item: Callable[[int], Any]) -> Iterator[Any]:
    """item(1), item(2), ... up to the first that is None."""
    return itertools.takewhile(lambda found: found is not None, map(item, itertools.count(1)))


def _numbers(header: Header, prefix: str, *suffixes: str) -> Iterator[list[float]]:
    """The values of keywords such as P01T0, P01PER, P02T0, P02PER, in groups."""

    def group(i: int) -> list[float] | None:
        found = [number(header, f"{prefix}{i:02d}{suffix}") for suffix in suffixes]
        return None if found[0] is None else [math.nan if x is None else x for x in found]

    return _series(group)


def _warnings(header: Header) -> list[CodedWarning]:
    try:
        texts = [str(json.loads(text)) for text in _series(lambda i: value(header, f"WARN{i:02d}"))]
    except (TypeError, ValueError):
        raise InputError(f"a WARN keyword is unreadable, {_DAMAGED}") from None
    codes = (value(header, f"WCOD{i:02d}") for i in itertools.count(1))  # release 0.2.0 and earlier wrote none
    return with_codes(CodedWarning(str(code), text) if code else text for text, code in zip(texts, codes, strict=False))


def _host(header: Header) -> Host:
    given: dict[str, Any] = {name: [number(header, key) for key in keys] for name, keys in HOST_KEYS.items()}
    return Host(**{name: np.squeeze(values) for name, values in given.items() if None not in values})


def _read_margin(reader: Reader, header: Header, stamp: Stamp, time: Floats) -> Margin | None:
    """`reader` stands at the survey image."""
    if (per_bin := whole(header, "MARGBIN")) is None:
        return None
    columns = reader.table(["PLACE", "FLUX"]) if reader.next_header() is not None else {}
    places, light = columns.get("PLACE", np.zeros(0)), columns.get("FLUX", np.zeros(0))
    fits = per_bin > 0 and places.shape[1:] == (2,) and np.all((places >= 0) & (places < stamp.aperture.shape))
    if not (fits and light.shape == (len(places), bin_numbers(time, per_bin)[-1] + 1) and np.isfinite(light).all()):
        raise InputError(f"the MARGIN table is missing or does not fit the light curve, {_DAMAGED}")
    return Margin(places.astype(np.int64), light.astype(np.float32), per_bin)


def _hyperparameters(primary: Header, header: Header, count: int, arrays: Columns) -> dict[str, Any]:
    # The original's short cadence files may end with a breakpoint beyond the last row.
    breakpoints = np.array([min(int(row), count - 1) for (row,) in _numbers(header, "BRKPT", "")])
    orders = [f"{order:02d}" for order in range(1, min(whole(header, "PLDORDER") or 3, 99) + 1)]
    lam = np.array(list(_numbers(header, "LAMB", *orders)))
    if len(lam) == len(breakpoints) + 1 and count - 1 not in breakpoints and FORMAT_KEY in primary:
        breakpoints = np.r_[breakpoints, count - 1].astype(int)  # release 0.1.2 wrote them as the user had set them
    kernel = np.array([number(header, key) for key in ("GPWHITE", "GPRED", "GPTAU")], dtype=float)
    if not len(breakpoints) or len(lam) != len(breakpoints) or np.isnan(lam).any():
        raise InputError(f"the BRKPT and LAMB keywords do not agree, {_DAMAGED}")
    joint = None
    if (noise_scale := number(header, "NOISESCL")) is not None:
        neighbor_lam = np.array(list(_numbers(header, "LAMN", *orders)))
        stellar_model = arrays.get("STARMOD", np.zeros(0)).astype(float).ravel()
        log_flux, period = value(header, "LOGFLUX") is True, number(header, "STARPER")
        joint = JointFit(neighbor_lam, noise_scale, log_flux, stellar_model, period)
    return {
        "joint": joint,
        "breakpoints": breakpoints,
        "lam": lam,
        "kernel_params": kernel,  # NaN for the original's other kernels, which compute() then refuses
        "blend_joins": value(header, "BLEND") is True,
        "scale_in_dips": value(header, "DIPSCALE") is True,
    }


def _guard(header: Header, arrays: Columns, images: Floats, shape: tuple[int, ...]) -> Guard | None:
    """`shape` is that of the pixels. Files of format 1 and the original's have no safeguards."""
    if value(header, "GUARDED") is not True:
        return None
    count, pixels = shape
    terms = arrays.get("BLINDSIG", np.zeros((count, 0))).astype(float).reshape(count, -1)
    size = terms.shape[1] * pixels
    if images.size < size or (images.size and not size):
        raise InputError(f"the columns BLINDSIG and BLINDIMG do not agree, {_DAMAGED}")
    return Guard(
        own_pixels=value(header, "OWNPIX") is not False,
        terms=terms,
        images=images.ravel()[:size].astype(float).reshape(-1, pixels),
        waves=arrays.get("WAVES", np.zeros(0)).astype(float).ravel(),
        signals=tuple(Signal(*values) for values in _numbers(header, "S", *SIGNAL_KEYS)),
        positions=arrays.get("POS_CORR"),
        drift=arrays.get("DRIFT"),
    )


def _read_figures(record: Record, header: Header, curves: Floats | None) -> None:
    for name, key in {"cdpp": "CDPP", "cdppr": "CDPPR", "cdppv": "CDPPV", "depth_kept": "DEPTHKPT"}.items():
        found = number(header, key)
        setattr(record, name, math.nan if found is None else found)
    cbv_num = whole(header, "CBVNUM")
    record.cbv_num = 1 if cbv_num is None else min(max(cbv_num, 0), MOST_CBVS)
    if cbv_breakpoints := [int(row) for (row,) in _numbers(header, "CBVBK", "")]:
        record.cbv_breakpoints = np.array(cbv_breakpoints)
    if prior := list(_numbers(header, "CBP", "M", "S", *(f"P{n}" for n in range(1, CBV_PATTERNS + 1)))):
        if len(prior) != MOST_CBVS * len(cbv_breakpoints) or not np.isfinite(prior).all():
            raise InputError(f"the CBVBK and CBP keywords do not agree, {_DAMAGED}")
        record.cbv_prior = np.reshape(prior, (len(cbv_breakpoints), MOST_CBVS, -1)).swapaxes(1, 2).copy()
    seed = value(header, "SEED")
    record.seed = seed if isinstance(seed, int) else 0
    record.planets = [Planet(*values) for values in _numbers(header, "P", "T0", "PER", "DUR")]
    record.transits = [
        FittedTransit(Planet(t0, period, duration), impact, (u1, u2), depth, error)
        for t0, period, duration, impact, u1, u2, depth, error in _numbers(
            header, "F", "T0", "PER", "DUR", "B", "U1", "U2", "DEP", "ERR"
        )
    ]
    record.cdpp_by_order = np.array([cdpp for (cdpp,) in _numbers(header, "CDPPO", "")])
    grid, folds = whole(header, "CVGRID") or 0, whole(header, "CDIVS") or 0
    if curves is not None and grid > 0 and folds > 0 and curves.size >= grid * (1 + record.lam.size * folds):
        flat = curves.ravel().astype(float)
        record.lambda_grid = flat[:grid]
        record.validation = flat[grid : grid * (1 + record.lam.size * folds)].reshape(*record.lam.shape, grid, folds)


def _cbvs(arrays: Columns) -> Floats | None:
    """The original's writer puts a constant first; the paper lists the five vectors alone."""
    columns = [arrays[name].astype(float) for name in _CBV_COLUMNS if name in arrays]
    if columns and (len(columns) > MOST_CBVS or np.all(columns[0][np.isfinite(columns[0])] == 1)):
        columns = columns[1:]
    if not columns:
        return None
    return np.column_stack(columns + [np.zeros(len(columns[0]))] * (MOST_CBVS - len(columns)))


def _read_stamp(reader: Reader, header: Header, whole_file: bool) -> tuple[Stamp, Header]:
    aperture_header = reader.next_header()
    aperture = None if aperture_header is None else reader.image()
    if aperture is None or aperture_header is None or aperture.ndim != 2:
        raise InputError(f"the aperture is missing, {_DAMAGED}")
    names = ["STAMP1", "STAMP2", "STAMP3"]
    frames = reader.table(names) if reader.next_header() is not None else {}
    has_last = reader.next_header() is not None
    if whole_file and not has_last:
        raise InputError(f"the last HDUs are missing, {_DAMAGED}")
    survey = reader.image() if has_last else None
    stamp = Stamp(
        aperture=aperture > 0,
        aperture_name=str(value(header, "APNAME") or "custom"),
        saturated=value(header, "SATUR") is True,
        saturated_columns=tuple(int(column) for (column,) in _numbers(header, "SATC", "")),
        trail_escapes=value(header, "BLEEDOUT") is True,
        survey_image=survey if survey is not None and survey.ndim == 2 and survey.size > 1 else None,
    )
    crowding = number(header, "CROWDING")
    stamp.crowding, stamp.drift_scale = math.nan if crowding is None else crowding, number(header, "SWAY") or 0.0
    if "CROWDPIX" in header:
        stamp.seen_crowding = number(header, "CROWDPIX") or math.nan
    stamp.flux_fraction = number(header, "FLUXFRAC") or 1.0
    row, column = whole(header, "PEAKROW"), whole(header, "PEAKCOL")
    stamp.center = None if row is None or column is None else (row, column)
    place = number(header, "WCSROW"), number(header, "WCSCOL")
    stamp.position = None if place[0] is None or place[1] is None else (place[0], place[1])
    if all(name in frames and frames[name].size == aperture.size for name in names):
        stack = np.array([frames[name].reshape(aperture.shape) for name in names], dtype=float)
        stamp.frames = stack if np.isfinite(stack).any() else None
    stamp.nearby = tuple(
        Source(
            y if math.isnan(y0) else y - y0,
            x if math.isnan(x0) else x - x0,
            None if math.isnan(m) else m,
            int(id_) or None,
        )
        for id_, x, y, m, x0, y0 in _numbers(header, "NRBY", "ID", "X", "Y", "M", "X0", "Y0")
    )
    return stamp, aperture_header
