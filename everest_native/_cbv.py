"""Applies co-trending basis vectors (CBVs) to one light curve."""

import numpy as np

from ._record import Record
from ._types import Floats


def corrected_flux(record: Record) -> Floats:
    """`fcor`: the flux less a least-squares fit of the first `cbv_num` vectors in each segment."""
    if record.cbv is None or record.cbv_num == 0:
        return record.flux.copy()
    flux, basis = record.flux, record.cbv[:, : record.cbv_num]
    fitted = np.isfinite(flux) & np.isfinite(basis).all(axis=1)
    for mask in (record.badmask, record.outmask, record.transitmask):
        fitted[mask] = False
    model = np.zeros(len(flux))
    start = 0
    for end in record.breakpoints + 1:
        rows = np.arange(start, end)
        use = rows[fitted[rows]]
        if len(use) > 10 * basis.shape[1]:
            design = np.column_stack([np.ones(len(use)), basis[use]])
            model[rows] = np.nan_to_num(basis[rows]) @ np.linalg.lstsq(design, flux[use], rcond=None)[0][1:]
        if start:
            model[rows] += model[start - 1] - model[start]  # the flux is continuous here, and must stay so
        start = end
    fcor: Floats = flux - model + np.median(model)
    return fcor
