"""What is known of the target star itself: from the user, or from the mission's header."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base.convert import as_floats
from .._base.errors import InputError
from .._base.missions import Mission
from .header import AnyHeader, number

SOLAR_DENSITY = 1.41  # g/cm^3
EARTHS = 109.08  # in one solar radius, by the IAU's nominal values
SOLAR_AXIS = 4.2083  # solar radii, of an orbit of one day about the Sun
_SOLAR_LOG_G = 4.438  # cm/s^2
# From a white dwarf to a supergiant. A value beyond these is in other units, or stands for "unknown".
_RANGES = {"radius": (1e-3, 2e3), "density": (1e-9, 1e9), "magnitude": (-2.0, 25.0)}
_UNITS = {"radius": "in solar radii", "density": "in units of the Sun's density", "magnitude": "in the mission's band"}
_FASTEST = 11_000.0  # mas a year; Barnard's star has 10,400


@dataclass(frozen=True, repr=False)
class Host:
    """The star that a planet would orbit. Every field is optional, and NaN or a masked value means unknown.

    Attributes
    ----------
    radius, radius_err
        In solar radii.
    density, density_err
        The mean density, in units of the Sun's: the mass over the cube of the radius.
    magnitude
        In the mission's band.
    limb_darkening
        The two quadratic coefficients, in the mission's band.
    proper_motion
        In RA and Dec, in mas a year. The first includes the factor cos(Dec).

    Raises
    ------
    InputError
        If no star can have one of the values.

    Examples
    --------
    >>> found = star.search(host=everest.Host(radius=0.8, radius_err=0.04, density=1.6))
    >>> round(found[0].radius)
    2
    """

    radius: float | None = None
    radius_err: float | None = None
    density: float | None = None
    density_err: float | None = None
    magnitude: float | None = None
    limb_darkening: tuple[float, float] | None = None
    proper_motion: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        vars(self).update({each.name: _numbers(each.name, getattr(self, each.name)) for each in fields(self)})
        for name, (low, high) in _RANGES.items():
            if (given := getattr(self, name)) is not None and not low <= given <= high:
                raise InputError(f"the host's {name} is {given:g}, but must be {low:g} to {high:g}, {_UNITS[name]}")
        for name in ("radius", "density"):
            if (error := getattr(self, f"{name}_err")) is None:
                continue
            if getattr(self, name) is None:
                raise InputError(f"the host has a {name}_err, but no {name}")
            if not 0 <= error < math.inf:
                raise InputError(f"the host's {name}_err is {error:g}, but must be finite and not negative")
        if self.limb_darkening and not _is_physical(*self.limb_darkening):
            raise InputError(
                f"the host's limb_darkening is {self.limb_darkening}, but the star must get darker towards its limb "
                "and stay positive: u1 >= 0, u1 + 2 u2 >= 0 and u1 + u2 <= 1"
            )
        if self.proper_motion and not math.hypot(*self.proper_motion) < _FASTEST:
            raise InputError(f"the host's proper_motion is {self.proper_motion}, but no star moves so many mas a year")

    def __repr__(self) -> str:
        return f"Host({', '.join(f'{name}={given!r}' for name, given in vars(self).items() if given is not None)})"


def _is_physical(u1: float, u2: float) -> bool:
    return u1 >= 0 and u1 + 2 * u2 >= 0 and u1 + u2 <= 1


def _numbers(name: str, given: Any) -> float | tuple[float, float] | None:
    if given is None:
        return None
    pair = name in ("limb_darkening", "proper_motion")
    if isinstance(given, list | tuple) and pair:
        values = np.array([_in_our_units(name, each) for each in given], object)
    else:
        values = _in_our_units(name, given)
    if isinstance(given, bool) or values.shape != (2,) * pair:
        raise InputError(f"the host's {name} is {given!r}, but must be {'two numbers' if pair else 'one number'}")
    if np.isnan(values := values.astype(float)).any():
        return None
    return (float(values[0]), float(values[1])) if pair else float(values)


def _in_our_units(name: str, given: Any) -> Any:
    """An astropy quantity is converted."""
    units = {"radius": "solRad", "density": f"{SOLAR_DENSITY} g / cm3", "proper_motion": "mas / yr"}
    return as_floats(f"the host's {name}", given, units.get(name.removesuffix("_err")))


def parse_host(host: Any) -> Host | None:
    if host is not None and not isinstance(host, Host):
        raise InputError(f"host is {host!r}, but must be an everest.Host, such as everest.Host(radius=0.8)")
    return host


def density_from_gravity(log_g: float | None, radius: float) -> float | None:
    return 10 ** (log_g - _SOLAR_LOG_G) / radius if log_g and -1 < log_g < 10 else None


def host_from_header(header: AnyHeader, mission: Mission) -> Host:
    """TESScut writes zeros for what it does not know, and catalogues have placeholders such as -1000."""

    def within(name: str, found: float | None) -> float | None:
        return found if found and _RANGES[name][0] <= found <= _RANGES[name][1] else None

    radius = within("radius", number(header, "RADIUS"))
    density = radius and within("density", density_from_gravity(number(header, "LOGG"), radius))
    east, north = (mission.proper_motion_unit * (number(header, key) or 0.0) for key in ("PMRA", "PMDEC"))
    return Host(
        radius=radius,
        radius_err=radius and mission.catalogue_errors[0] * radius,
        density=density,
        density_err=density and mission.catalogue_errors[1] * density,
        magnitude=within("magnitude", number(header, mission.magnitude_key)),
        proper_motion=(east, north) if 0 < math.hypot(east, north) < _FASTEST else None,
    )
