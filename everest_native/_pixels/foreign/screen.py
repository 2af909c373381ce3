"""Searches a star's pixels for foreign light, flags the rows that it spoils, and corrects what can be."""

from dataclasses import replace

import numpy as np

from ..._base.types import Bools, Floats
from ..._base.warnings import collecting_warnings, warn
from ..photometry import Photometry
from .bands import find_bands
from .cutting import cut_patch
from .dropouts import find_dropouts
from .movers import find_movers
from .patch import Patch
from .residuals import Residuals

_MOST_FLAGGED = 0.5  # of the usable rows; with more, the flagged ones are the usual ones


def screen(star: Photometry, patch: Patch | None) -> Photometry:
    """The star with its `foreign` rows, its pixels corrected and the findings in its warnings. Done only once.

    Without a `patch` from the whole stamp, the aperture's own pixels are searched.
    """
    if star.screened:
        return star
    patch = patch or cut_patch(star)
    star = replace(star, screened=True)
    if patch is None:
        return star
    with collecting_warnings() as warnings:
        residuals = Residuals(patch)
        flagged = _flag_passages(star, patch, residuals)
        valid = ~(residuals.spikes | flagged[patch.first] | flagged[patch.last])
        pixels, uncertain = _correct_dropouts(star, patch, valid)
    foreign = tuple(sorted({*star.foreign, *np.flatnonzero((flagged | uncertain) & ~star.missing).tolist()}))
    return replace(star, pixels=pixels, foreign=foreign, warnings=[*star.warnings, *warnings])


def _flag_passages(star: Photometry, patch: Patch, residuals: Residuals) -> Bools:
    """(n) The rows that moving sources and bands spoil."""
    passages = find_movers(patch, residuals)
    if star.target.mission.rolling_bands:
        passages += find_bands(patch, residuals)
    flagged = np.zeros(len(star.time), bool)
    for what, start, end, peak in sorted(passages, key=lambda passage: passage.start):
        rows = (star.time > start - star.step / 2) & (star.time < end + star.step / 2) & ~star.missing
        if not np.any(rows & ~flagged):
            continue
        text = (
            f"{what} from time {start:.2f} to {end:.2f}, and changes the flux by about {100 * peak / patch.flux:+.2g}%"
        )
        if np.mean((rows | flagged)[star.usable]) > _MOST_FLAGGED:
            warn("foreign_light_kept", f"{text}. That is too much of the light curve to leave out")
        else:
            warn("foreign_light_masked", f"{text}. Its {rows.sum()} cadences are left out (foreignmask)")
            flagged |= rows
    return flagged


def _correct_dropouts(star: Photometry, patch: Patch, valid: Bools) -> tuple[Floats, Bools]:
    """The pixels (n, p) without their losses, and the rows (n) that may lie on either side of one."""
    dropouts = find_dropouts(patch, valid)
    pixels, uncertain = star.pixels.copy() if dropouts else star.pixels, np.zeros(len(star.time), bool)
    for dropout in sorted(dropouts, key=lambda dropout: dropout.start):
        pixels[:, patch.columns[dropout.pixel]] /= dropout.sensitivity(star.time)
        first, last = dropout.frames
        # A frame of many rows may hold the loss in its last few, and look whole.
        uncertain[patch.first[first - 1] if star.bin > 1 else patch.last[first - 1] + 1 : patch.last[last] + 1] = True
        row, column = patch.places[dropout.pixel]
        loss = dropout.lasting + dropout.passing
        share = loss * np.median(patch.light[:, dropout.pixel]) / patch.flux
        warn(
            "pixel_dropout",
            f"the pixel at row {row:.0f} and column {column:.0f} of the stamp lost {loss:.1%} of its sensitivity at "
            f"time {dropout.start:.2f}, or {100 * share:.2g}% of the flux. A loss of {dropout.lasting:.1%} remains. "
            "That is corrected, in fraw too, and the cadences at the step are left out (foreignmask)",
        )
    return pixels, uncertain
