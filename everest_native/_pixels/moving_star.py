"""A cutout's position is for the year 2000, and a nearby star has moved on since."""

import numpy as np

from .._base.warnings import warn
from .._io.wcs import Position
from .stars.psf_fit import PsfFit

# Pixels. By 2020 a star with 1.7 arcseconds a year has gone the first, and only about a hundred are faster. Further
# off, a faint target beside a bright star is the likelier, unless a magnitude says which it is.
_FARTHEST, _FARTHEST_IF_LISTED = 1.6, 3.0
_SAME_PLACE = 0.6  # pixels, as in the PSF fit
_NOTHING_SIGMAS, _NOTHING_SHARE = 2.0, 0.1  # at the position: of the fit's error, and of the other star's flux
_RIVAL, _RIVAL_MARGIN = 0.2, 0.5  # a star with this share of its flux, so many pixels beyond the reach, could be meant
_MAGNITUDE = 2.5  # the flux ratio of one magnitude


def star_instead(psf_fit: PsfFit, header: Position, moved: bool, expected: float | None) -> Position | None:
    """The place of a lone star near the `header`'s position, if the fit finds nothing at the target's.

    `moved`: the target's is the header's plus a known proper motion. Then only the header's own is tried, since a
    cutout may have been asked for at the star's present position. `expected` is the flux of the target's magnitude.
    """
    places, fluxes = psf_fit.sources[:, :2], psf_fit.sources[:, 2]
    together = np.hypot(*(places[:, None] - places).T) <= _SAME_PLACE  # (k, k) the fit may split one star in two
    whole, away = together @ fluxes, np.hypot(*(places - header).T)
    possible = whole > 0 if expected is None else (whole > expected / _MAGNITUDE) & (whole < expected * _MAGNITUDE)
    reach = _SAME_PLACE if moved else _FARTHEST if expected is None else _FARTHEST_IF_LISTED
    near = np.flatnonzero(possible & (away <= reach))
    if not len(near):
        return None
    best = near[fluxes[near].argmax()]
    rivals = possible & ~together[best] & (away <= reach + _RIVAL_MARGIN) & (whole > _RIVAL * whole[best])
    sigma = psf_fit.flux_error
    # A magnitude shows the position to be empty even if some light is there.
    empty = psf_fit.flux < _NOTHING_SIGMAS * sigma if expected is None else psf_fit.flux + sigma < expected / _MAGNITUDE
    share = _NOTHING_SHARE if away[best] > 1 else _RIVAL  # within a pixel, the fit divides the light poorly
    if rivals.any() or not empty or psf_fit.flux > share * whole[best]:
        return None
    row, column = np.average(places, axis=0, weights=fluxes * together[best]).tolist()
    if moved:
        text = "nothing is seen where the proper motion puts the target, so it is measured at the header's position"
    else:
        text = (
            f"nothing is seen at the target's position, so the lone star {away[best]:.1f} pixels from there is "
            f"measured, at row {row:.1f} and column {column:.1f} of the stamp. That is right if the target has moved "
            "since 2000, and wrong if it is too faint to be seen. To be sure, give its proper motion as host="
        )
    warn("target_displaced", text)
    return row, column
