"""What the target's magnitude says of its share of the light. It also knows of stars too close to be seen apart."""

import math
from dataclasses import replace

import numpy as np

from .._io.host import Host
from .._io.target import Target
from .photometry import Photometry

_BEYOND_DOUBT = 4  # times the error of the flux that a magnitude predicts


def with_host(star: Photometry, host: Host | None) -> Photometry:
    """The same star with this host, if one is given, and the `crowding` that goes with it."""
    if host is None:
        return star
    stamp = star.stamp
    seen = stamp.crowding if stamp.seen_crowding is None else stamp.seen_crowding
    bound = _bound(star, seen, host)
    stamp = replace(stamp, crowding=seen if bound is None else bound, seen_crowding=None if bound is None else seen)
    return replace(star, host=host, stamp=stamp)


def listed_flux(target: Target, host: Host) -> float | None:
    """e-/s, by the host's magnitude or else the header's."""
    return (target if host.magnitude is None else replace(target, magnitude=host.magnitude)).expected_flux


def _bound(star: Photometry, seen: float, host: Host) -> float | None:
    """None if the pixels agree with the magnitude within its error. The more they show beyond, the less they count."""
    target, error = star.target, star.target.mission.flux_error
    expected = listed_flux(target, host)
    trusted = target.mission.exact_magnitudes or expected != target.expected_flux
    if expected is None or not trusted or star.stamp.frames is None:  # an array's units are the caller's
        return None
    allowed = expected * star.stamp.flux_fraction / float(np.median(star.pixels[star.usable].sum(axis=1)))
    excess = (1.0 if math.isnan(seen) else seen) / allowed - 1
    if not excess > error:
        return None
    return allowed * (1 + float(np.interp(excess / error, [1, _BEYOND_DOUBT], [error, 0])))
