"""Prepares a TESS star for the fit: flags its unsteady cadences, and takes the drift from its pixels."""

from dataclasses import replace

import numpy as np

from ..._base.statistics import robust_scatter, running_median, white_noise, without_events
from ..._base.types import Bools, Floats
from ..._pixels.photometry import Photometry
from .bins import Bins
from .fitting import fit_drift, pointing_guides
from .measuring import drift_rows, measured

_MOST_PATTERNS = 20  # more vectors are single neighbours' pixels, from an earlier release's file
_AROUND, _JUMP = 3, 12.0  # half hours on each side of a cadence, and the sigma by which it must differ from them
_JITTER = 3.0  # about the vectors' whole change over their fast part, which keeps their size
_FARTHEST = 15.0  # sigma of that part; beyond, too few cadences hold the weights of its cube


def steadied(star: Photometry, vectors: Floats, transits: Bools, flagged: bool) -> tuple[Photometry, Floats | None]:
    """The star with the cadences of unsteady pointing or focus flagged, and its drift (n) in e-/s if that is known.

    Only neighbours flag cadences. In the stamp's own stars, an eclipse or a flare could pass for a pointing jump.
    `flagged` says that an earlier fit has done so.
    """
    flagging = not (flagged or pointing_guides(star, vectors)[1])
    bad = star.bad | _pointing_jumps(star, vectors) if flagging else star.bad
    rows = drift_rows(star, bad | transits)
    found = fit_drift(star, vectors, rows)
    if found and flagging:
        bad = bad | found.unsettled(float(np.median(star.flux_err[rows]) / np.sqrt(star.bin))) & ~star.missing
    if found is None:
        return replace(star, bad=bad), None
    return replace(star, bad=bad), measured(found, star, rows)


def without_drift(star: Photometry, vectors: Floats, drift: Floats, rows: Bools) -> tuple[Floats, Floats]:
    """The pixels and the neighbours' vectors for the rest of the fit, which is left the jitter.

    With the slow part of either, weights that suit the jitter would bring a drift back.
    """
    guides, own = pointing_guides(star, vectors)
    slow = Bins(star.time, rows).smooth(guides)
    design = slow - slow[rows].mean(axis=0)
    rows = without_events(star.time, star.pixels.sum(axis=1), rows, star.bin, "reflect")
    shares = star.pixels[rows].mean(axis=0) / star.pixels[rows].sum(axis=1).mean()
    moved = star.pixels[rows] - np.outer(star.pixels[rows].sum(axis=1), shares)
    shifted = design @ np.linalg.lstsq(design[rows], moved, rcond=1e-6)[0]  # its sum over the pixels is 0
    # The stamp's own pointing is not free of the star's signals. A constant keeps the core from looking for motion in
    # the star's pixels too, so that its reference light curve is the raw flux less the drift.
    jitter = np.zeros((len(slow), 1)) if own else guides - slow
    limit = robust_scatter(jitter[rows], _FARTHEST)
    return star.pixels - shifted - np.outer(drift, shares), _JITTER * np.clip(jitter, -limit, limit)


def _pointing_jumps(star: Photometry, vectors: Floats) -> Bools:
    """(n) The cadences at which the neighbours show the pointing or focus far off, as they are after a pause."""
    rows = ~star.missing
    if not 0 < vectors.shape[1] <= _MOST_PATTERNS or rows.sum() < 100:
        return np.zeros(len(rows), bool)
    kept = vectors[rows]
    off = np.abs(kept - running_median(kept, _AROUND, star.bin, "reflect"))
    scatter = np.maximum(robust_scatter(off), white_noise(kept))
    far = np.zeros(len(rows), bool)
    far[rows] = np.any(off > np.maximum(_JUMP * scatter, kept.std(axis=0)) + 1e-12, axis=1)
    return far
