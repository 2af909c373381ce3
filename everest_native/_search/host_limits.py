"""Tests of a signal's size and duration, which depend on the star. Radii and densities are in the Sun's."""

import math

from .._base.native import core
from .._io.host import EARTHS, Host
from .candidate import Check
from .findings import Finding

SOLAR_DURATION = 0.0758  # days, of a central transit of the Sun at a period of one; it grows as the cube root
# Jupiter radii. The most inflated planets, such as HAT-P-67 b, have 2.1. Those need a hot star, and the giants of
# stars under 0.7 solar radii stay under 1.5.
_LARGEST, _LARGEST_OF_DWARF, _DWARF = 2.2, 1.5, 0.7
_DEEPEST = 0.25  # of the light: Jupiter across the smallest stars that giants are known of. TOI-6894 b takes 0.17
_JUPITERS = 9.731  # in one solar radius, by the IAU's nominal values
_M_DWARF_DEPTH = 0.04  # from which no planet is large enough for the Sun
_USUAL_ERROR = {"radius": 0.1, "density": 0.3}  # relative, where the host has none
_SHAPE_ERROR = 0.05  # of the radius ratio: a weak signal does not show its impact parameter
_SIGMAS = 2.0  # by which the host may be smaller, or less dense
# Tides round any orbit whose semi-latus rectum is that of a circle of three days. Few planets beyond that are more
# eccentric than the first of these, or within it than the second.
_ROUND_PERIOD, _MOST_ECCENTRIC, _LEAST_ECCENTRIC = 3.0, 0.6, 0.25
_LARGEST_SHARE = 0.25  # of the period, for which the orbit is 1.4 times the star's radius


def radius_ratio(finding: Finding, crowding: float) -> float:
    """`crowding` is the target's share of the light that the depth is a fraction of."""
    return core.radius_ratio(finding.depth / crowding, finding.impact, finding.limb_darkening)


def radius(finding: Finding, crowding: float, host: Host) -> tuple[float | None, float | None]:
    """The planet's, and its error, in Earth radii."""
    if host.radius is None:
        return None, None
    size = EARTHS * host.radius * radius_ratio(finding, crowding)
    return size, size * math.hypot(0.5 / finding.snr, _SHAPE_ERROR, (host.radius_err or 0) / host.radius)


def _lowest(host: Host, name: str) -> float | None:
    """Errors count as those of the logarithm, since they may be as large as the value."""
    given, error = getattr(host, name), getattr(host, f"{name}_err")
    if given is None:
        return None
    return float(given * math.exp(-_SIGMAS * min(_USUAL_ERROR[name] if error is None else error / given, 5)))


def _main_sequence_radius(density: float) -> float:
    """Below the Sun, a star's radius is about its mass. Above it, the Sun's mass gives the smallest radius."""
    return max(float(density ** (-1 / 2 if density > 1 else -1 / 3)), 0.1)


def _central_duration(period: float, density: float, ratio: float) -> float:
    """Days from first to fourth contact, on a circular orbit."""
    star_over_orbit = math.pi * SOLAR_DURATION / (density * period**2) ** (1 / 3)
    return period / math.pi * math.asin(min((1 + ratio) * star_over_orbit, 1))


def _highest_density(finding: Finding, ratio: float) -> float:
    """That for which the transit is central. Any other needs a larger star, or an eccentric orbit."""
    duration = max(finding.duration - _SIGMAS * finding.duration_err, finding.duration / 10)
    period = max(finding.periods, default=finding.period)
    star_over_orbit = math.sin(math.pi * duration / period) / (1 + ratio)
    return float((math.pi * SOLAR_DURATION / star_over_orbit) ** 3 / period**2)


def size(finding: Finding, crowding: float, host: Host) -> Check:
    """Its figure is the share of the target's light that is lost."""
    depth = finding.depth / crowding
    ratio = core.radius_ratio(depth, min(finding.impact, 0.8), finding.limb_darkening)  # grazing, it may be any larger
    words = f"it blocks {100 * depth:.2g} % of the target's light"
    if (least := _lowest(host, "radius")) is not None and host.radius:
        passed = _is_planet(ratio, least)
        words += f", which means {_JUPITERS * ratio * host.radius:.2g} Jupiter radii for this star"
        return Check(passed, depth, words if passed else f"{words}: too large for a planet")
    if depth > _DEEPEST:
        return Check(False, depth, f"{words}, which is too deep for a planet of any main sequence star")
    if host.density is not None:
        least = _main_sequence_radius(host.density**2 / (_lowest(host, "density") or 1))
    elif finding.period and depth > _M_DWARF_DEPTH:  # a shallower one may be eccentric, and then its star smaller
        least = _main_sequence_radius(_highest_density(finding, ratio)) * (1 - _USUAL_ERROR["radius"])
    if least and not _is_planet(ratio, least):
        why = "has that density" if host.density else "gives so long a transit"
        return Check(False, depth, f"{words}, which is too deep for a planet of any star that {why}")
    if depth > _M_DWARF_DEPTH:
        words += f". That is a planet only if the star is an M dwarf, under {_largest_host(ratio):.2f} solar radii"
    return Check(True, depth, words)


def needs_small_star(finding: Finding, crowding: float, host: Host) -> bool:
    return host.radius is None and finding.depth / crowding > _M_DWARF_DEPTH


def _largest_host(ratio: float) -> float:
    inflated = _LARGEST / _JUPITERS / ratio
    return inflated if inflated > _DWARF else min(_LARGEST_OF_DWARF / _JUPITERS / ratio, _DWARF)


def _is_planet(ratio: float, star_radius: float) -> bool:
    return star_radius < _largest_host(ratio)


def _slowest(period: float) -> float:
    """How many times as long as on a circle a transit lasts at the far end of the orbit."""
    eccentricity = math.sqrt(max(1 - (_ROUND_PERIOD / period) ** (2 / 3), _LEAST_ECCENTRIC**2))
    eccentricity = min(eccentricity, _MOST_ECCENTRIC)
    return math.sqrt((1 + eccentricity) / (1 - eccentricity))


def _is_too_brief(finding: Finding, exposure: float) -> bool:
    """Any two bad cadences are periodic."""
    return len(finding.events.time) <= 2 and finding.duration <= 2 * exposure


def is_eclipse_like(finding: Finding, exposure: float) -> bool:
    """Whether it repeats, and some star could be eclipsed for so long."""
    return finding.duration <= _LARGEST_SHARE * finding.period and not _is_too_brief(finding, exposure)


def duration(finding: Finding, crowding: float, host: Host, exposure: float) -> Check:
    """Its figure is the duration over that of a central transit: of the host if its density is known, or of the Sun."""
    hours = f"it lasts {24 * finding.duration:.1f} hours"
    if _is_too_brief(finding, exposure):
        return Check(False, finding.duration / exposure, f"{hours}, too short to tell it from a few bad cadences")
    if not finding.period:
        return Check(True, finding.duration / exposure, hours)
    period, ratio = max(finding.periods, default=finding.period), min(radius_ratio(finding, crowding), 1)
    times = finding.duration / _central_duration(finding.period, host.density or 1, ratio)
    words = f"{hours}, {times:.2g} times a central transit of {'this star' if host.density else 'the Sun'}"
    if not is_eclipse_like(finding, exposure):
        return Check(False, times, f"{words}: over a quarter of the period, which is too long for any star")
    least, shortest = _lowest(host, "density"), finding.duration - _SIGMAS * finding.duration_err
    if least and shortest > _slowest(period) * _central_duration(period, least, ratio):
        return Check(False, times, f"{words}: too long for a planet, even on an eccentric orbit")
    return Check(True, times, words)
