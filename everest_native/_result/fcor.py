"""Applies co-trending basis vectors (CBVs) to one light curve."""

import numpy as np

from .._base.types import Bools, Floats
from .record import Record

_CADENCES_PER_VECTOR = 10  # a segment with fewer is left as it is


def fitted_rows(record: Record) -> Bools:
    """(n) The rows that have a flux, and are neither masked nor in a fitted transit."""
    fitted: Bools = np.isfinite(record.flux)
    for mask in (record.badmask, record.foreignmask, record.nanmask, record.outmask, record.transitmask):
        fitted[mask] = False
    for transit in record.transits:
        fitted &= ~transit.planet.covers(record.photometry.time)
    return fitted


def corrected_flux(record: Record) -> Floats:
    """`fcor`: the flux less a least-squares fit of the first `cbv_num` vectors in each of their segments."""
    if record.cbv is None or record.cbv_num == 0:
        return record.flux.copy()
    flux, basis = record.flux, record.cbv[:, : record.cbv_num]
    known = np.asarray(np.isfinite(basis).all(axis=1))
    fitted = fitted_rows(record) & known
    breakpoints = record.breakpoints if record.cbv_breakpoints is None else record.cbv_breakpoints
    model = np.zeros(len(flux))
    for rows in np.split(np.arange(len(flux)), np.unique(np.asarray(breakpoints, int)) + 1):
        use = rows[fitted[rows]]
        if len(use) >= _CADENCES_PER_VECTOR * basis.shape[1]:
            # Centring fits the segment's level, and keeps a zero or constant vector from taking part.
            slopes = np.linalg.lstsq(basis[use] - basis[use].mean(axis=0), flux[use] - flux[use].mean(), rcond=1e-8)[0]
            given = rows[known[rows]]
            model[rows] = np.interp(rows, given, basis[given] @ slopes)
        if len(rows) and rows[0]:
            model[rows] += model[rows[0] - 1] - model[rows[0]]  # the flux is continuous here, and must stay so
    fcor: Floats = flux - (model - np.median(model))
    return fcor
