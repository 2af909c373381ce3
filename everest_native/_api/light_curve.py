"""A light curve that was made elsewhere."""

import numbers
from typing import Any

from .._base.errors import InputError
from .._base.missions import mission_named
from .._base.types import BitmaskLike, CurveLike
from .._base.warnings import issue
from .._curves.record import CurveOptions, read_curve
from .._io.host import Host, parse_host
from .._model.options import parse_bitmask, thread_count
from .everest import Everest, wrap


def from_light_curve(
    source: CurveLike,
    *,
    column: str | None = None,
    mission: str | None = None,
    time_offset: float | None = None,
    crowding: float | None = None,
    quality_bitmask: BitmaskLike = None,
    host: Host | None = None,
) -> Everest:
    """Take a finished light curve, to search it, fit its planets or measure its rotation. Its flux is not changed.

    `search`, `likelihood`, `fit_planets`, `stitch` and `rotation` also take a light curve directly. Call this to give
    the options. The vetting tests that need pixels are skipped.

    Parameters
    ----------
    source
        A FITS light curve of the missions, K2SFF, K2SC, QLP or TGLC; a lightkurve curve; a table in memory or in a
        text file, with columns such as time, flux and flux_err; or the arrays (time, flux) or (time, flux, flux_err).
    column
        The name of the flux's column. By default "flux", or else the pipeline's own, such as PDCSAP_FLUX.
    mission
        "K2", "Kepler" or "TESS", if the source does not say. Times without a zero point are then in its system.
    time_offset
        The BJD from which the times count, if the source does not say.
    crowding
        The target's share of the light. By default 1 for PDCSAP, QLP and TGLC, which are corrected for it already,
        CROWDSAP for the missions' SAP flux, and otherwise unknown.
    quality_bitmask
        The QUALITY bits that rule a row out: a number, or "none", "default", "hard" or "hardest" as in lightkurve.
    host
        What is known of the star; by default, the header's values.

    Returns
    -------
    Everest
        With `model` "none". It has no pixels, so it cannot be de-trended again or locate a signal.

    Raises
    ------
    InputError
        If the source holds magnitudes, is folded, or lacks a time or a flux.

    Examples
    --------
    >>> curve = everest.from_light_curve((star.time[star.good], star.flux[star.good]), mission="K2")
    >>> round(curve.search()[0].period, 2)
    6.21
    """
    record = read_curve(source, curve_options(column, mission, time_offset, crowding, quality_bitmask, host))
    issue(record.warnings, record.photometry.label)
    return wrap(record, thread_count(None))


def curve_options(column: Any, mission: Any, offset: Any, crowding: Any, bitmask: Any, host: Any) -> CurveOptions:
    if column is not None and not isinstance(column, str):
        raise InputError(f"column is {column!r}, but must be the name of a column")
    if offset is not None and not isinstance(offset, numbers.Real):
        raise InputError(f"time_offset is {offset!r}, but must be a Julian date, such as 2457000")
    if crowding is not None and not (isinstance(crowding, numbers.Real) and 0 < float(crowding) <= 1):
        raise InputError(f"crowding is {crowding!r}, but must be above 0 and at most 1")
    return CurveOptions(
        column,
        None if mission is None else mission_named(mission),
        None if offset is None else float(offset),
        None if crowding is None else float(crowding),
        parse_bitmask(bitmask),
        parse_host(host),
    )
