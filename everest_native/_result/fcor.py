"""Applies co-trending basis vectors (CBVs) to one light curve."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Bools, Floats, Ints
from .record import Record
from .shared_trend import coefficients

_CADENCES_PER_VECTOR = 10  # a segment with fewer is left as it is


def fitted_rows(record: Record) -> Bools:
    """(n) The rows that have a flux, and are neither masked nor in a fitted transit."""
    fitted: Bools = np.isfinite(record.flux)
    for mask in (record.badmask, record.foreignmask, record.nanmask, record.outmask, record.transitmask):
        fitted[mask] = False
    for transit in record.transits:
        fitted &= ~transit.planet.covers(record.photometry.time)
    return fitted


def flux_level(record: Record) -> float:
    """The median flux that `cbv_prior` is a fraction of. It is 1 if there is no positive one."""
    flux = record.flux[fitted_rows(record)]
    level = float(np.median(flux)) if len(flux) else 0.0
    return level if level > 0 else 1.0


def corrected_flux(record: Record) -> Floats:
    """`fcor`: the flux less the star's share of the first `cbv_num` vectors in each of their segments."""
    if record.cbv is None or record.cbv_num == 0:
        return record.flux.copy()
    flux, basis = record.flux, record.cbv[:, : record.cbv_num]
    known = np.asarray(np.isfinite(basis).all(axis=1))
    fitted = fitted_rows(record) & known
    breakpoints = record.breakpoints if record.cbv_breakpoints is None else record.cbv_breakpoints
    segments = np.split(np.arange(len(flux)), np.unique(np.asarray(breakpoints, int)) + 1)
    used = [rows[fitted[rows]] for rows in segments]
    slopes = None if record.cbv_prior is None else _under_prior(record, record.cbv, record.cbv_prior, used)
    model = np.zeros(len(flux))
    for segment, (rows, use) in enumerate(zip(segments, used, strict=True)):
        if len(use) >= _CADENCES_PER_VECTOR * basis.shape[1]:
            share = _least_squares(flux[use], basis[use]) if slopes is None else slopes[segment, : record.cbv_num]
            given = rows[known[rows]]
            model[rows] = np.interp(rows, given, basis[given] @ share)
        if len(rows) and rows[0]:
            model[rows] += model[rows[0] - 1] - model[rows[0]]  # the flux is continuous here, and must stay so
    fcor: Floats = flux - (model - np.median(model))
    return fcor


def _least_squares(flux: Floats, basis: Floats) -> Floats:
    """Centring fits the segment's level, and keeps a zero or constant vector from taking part."""
    slopes: Floats = np.linalg.lstsq(basis - basis.mean(axis=0), flux - flux.mean(), rcond=1e-8)[0]
    return slopes


def _under_prior(record: Record, vectors: Floats, prior: Floats, used: Sequence[Ints]) -> Floats:
    """(segments, MOST_CBVS) in e-/s. All the vectors are fitted, so that the later ones do not pass for the star."""
    level, rows = flux_level(record), np.concatenate(used)
    segments = np.repeat(np.arange(len(used)), [len(use) for use in used])
    time, flux = record.photometry.time[rows], record.flux[rows] / level
    return level * coefficients(time, flux, segments, np.nan_to_num(vectors[rows]), prior)
