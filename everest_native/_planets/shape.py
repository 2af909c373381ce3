"""The shape of a transit across a star with quadratic limb darkening."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError
from .._base.native import core
from .._base.types import Floats


def transit_shape(
    time: ArrayLike,
    t0: float,
    period: float,
    duration: float,
    *,
    depth: float = 1e-3,
    impact: float = 0.0,
    limb_darkening: tuple[float, float] = (0.4, 0.26),
    exposure: float = 0.0,
) -> Floats:
    """Return the fraction of the central depth that is lost at each time, so that flux = 1 - depth × shape.

    The orbit is circular, and the star's intensity is 1 - u₁(1 - μ) - u₂(1 - μ)².

    Parameters
    ----------
    time
        Days, of any shape. Times that are not finite give 0.
    t0, period, duration
        Mid-transit time, period and time from first to fourth contact, in days.
    depth
        Fraction of the light lost at mid-transit. It sets the planet's size, and so the length of ingress.
    impact
        Least separation of the two centres, in stellar radii.
    limb_darkening
        The coefficients (u₁, u₂).
    exposure
        Days over which each value is averaged, centred on its time.

    Returns
    -------
    numpy.ndarray
        Shaped like `time`: 0 outside transit, and 1 at mid-transit if `exposure` is 0.
    """
    u1, u2 = limb_darkening
    if not np.isfinite([t0, period, duration, depth, impact, u1, u2, exposure]).all():
        raise InputError("The parameters of a transit must all be finite.")
    if not 0 < duration <= period / 2:
        raise InputError(f"duration must be positive and at most half the period {period}, not {duration}.")
    if not 0 <= depth < 1:
        raise InputError(f"depth is a fraction of the flux, at least 0 and below 1, not {depth}.")
    if impact < 0 or exposure < 0:
        raise InputError(f"impact and exposure must not be negative, but are {impact} and {exposure}.")

    times = np.asarray(time, dtype=np.float64)
    shape = core.transit_shape(times.ravel(), (t0, period, duration, depth, impact), (u1, u2), exposure)
    return shape.reshape(times.shape)
