"""Finds the best fit, from which the sampler starts, and settles which planets share the star's density."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from .._base.types import Floats, Ints
from .posterior import ABSENT, COORDINATES, DEPTH, DURATION, EPOCH, IMPACT, OWN_DENSITY, STARS_DENSITY, Posterior

_SHIFTS = np.linspace(-1.5, 1.5, 37)  # given durations by which t0 may be wrong
_STRETCHES = (0.5, 0.7, 1.0, 1.4, 2.0)  # and factors by which the duration may be
_IMPACTS = np.r_[np.linspace(0, 0.9, 19), np.linspace(0.92, 1.04, 7)]
_DISAGREES = 9.0  # chi-square: 3 sigma


def find(posterior: Posterior, planet: int) -> None:
    """Puts the planet into the model, at the best time and duration near the given ones."""
    own, given = posterior.own(planet), posterior.given[planet].planet
    posterior.roles[planet] = OWN_DENSITY
    posterior.configure()
    late, best = np.tile(_SHIFTS * given.duration, (len(posterior.cycles[planet]), 1)), (-np.inf, posterior.usual())
    for stretch in _STRETCHES:
        own[:] = posterior.usual()
        own[DURATION] = np.log(min(stretch, 0.45 * given.period / given.duration))
        room = posterior.reach[planet] / given.duration - np.exp(own[DURATION]) / 2
        match, square = (each.sum(axis=0) for each in posterior.try_times(planet, late))
        snr = np.where(np.abs(_SHIFTS) < room, match / np.sqrt(square + 1e-300), -np.inf)
        if snr[i := snr.argmax()] > best[0]:
            own[EPOCH], own[DEPTH] = (
                _SHIFTS[i],
                np.clip(own[DEPTH] * np.sqrt(abs(match[i]) / (square[i] + 1e-300)), 1e-3, 0.9),
            )
            best = snr[i], own.copy()
    own[:] = best[1]
    climb(posterior, [planet])


def climb(posterior: Posterior, planets: Sequence[int]) -> float:
    """Moves these planets' coordinates to the nearest maximum, and returns the log posterior there."""
    places = posterior.free(planets)
    for _ in range(2):  # a simplex that has collapsed is made anew
        start, scales = posterior.point[places], widths(posterior, places)

        def cost(steps: Floats, start: Floats = start, scales: Floats = scales) -> float:
            return min(
                -float(posterior.log_posterior(posterior.filled((start + steps * scales)[None], places))[0]), 1e300
            )

        simplex = np.vstack([np.zeros(len(places)), 4 * np.eye(len(places))])
        options = {"initial_simplex": simplex, "xatol": 0.5, "fatol": 0.1, "maxfev": 120 * len(places)}
        found = minimize(cost, simplex[0], method="Nelder-Mead", options=options)
        posterior.point[places] = start + found.x * scales
    return -float(found.fun)


def widths(posterior: Posterior, places: Ints) -> Floats:
    """The step in each coordinate over which the log posterior changes by about 1, with a sign that keeps it finite."""
    sizes = np.outer(0.3 / 3.0 ** np.arange(11), [1, -1]).ravel()
    steps = (np.eye(len(places))[:, None] * sizes[:, None]).reshape(-1, len(places))
    values = posterior.log_posterior(posterior.filled(posterior.point[places] + steps, places))
    change = np.abs(values.reshape(len(places), -1) - posterior.log_posterior(posterior.point[None]))
    found: Floats = sizes[np.argmax(np.c_[change[:, :-1] < 1, np.ones(len(places), bool)], axis=1)]
    return found


def share_density(posterior: Posterior, snr: Sequence[float]) -> list[int]:
    """Gives the star's density to every planet that agrees with the host and the stronger planets. Returns the rest."""
    periodic = [p for p, role in enumerate(posterior.roles) if role != ABSENT and not posterior.given[p].single]
    log_density, error = posterior.density_prior
    apart = []
    for planet in sorted(periodic, key=lambda p: -snr[p]):
        before, roles = posterior.point.copy(), [*posterior.roles]
        alone = float(posterior.log_posterior(before[None])[0])
        sharing = [p for p in periodic if p == planet or roles[p] == STARS_DENSITY]
        own = np.log(posterior.best(planet)["density"])
        known = np.log(posterior.best(roles.index(STARS_DENSITY))["density"]) if len(sharing) > 1 else log_density
        posterior.roles[planet], posterior.by_density = STARS_DENSITY, True
        densities = (
            [own] if len(sharing) == 1 and not error else np.linspace(min(own, known) - 0.7, max(own, known) + 0.7, 25)
        )
        posterior.configure()
        _match_impacts(posterior, sharing, np.r_[densities, known, own] if error or sharing[1:] else np.array([own]))
        _choose_coordinate(posterior, sharing[0], snr[sharing[0]] * error)
        together = (
            climb(posterior, sharing) if np.isfinite(posterior.log_posterior(posterior.point[None])[0]) else -np.inf
        )
        if 2 * (alone - together) > _DISAGREES:
            apart.append(planet)
            posterior.point[:], posterior.roles = before, roles
            posterior.by_density = STARS_DENSITY in roles and _by_density(snr[roles.index(STARS_DENSITY)] * error)
            posterior.configure()
    return apart


def _match_impacts(posterior: Posterior, sharing: Sequence[int], densities: Floats) -> None:
    """Takes the best of these log `densities`, with the impact parameters that suit it."""
    roles, first, best = posterior.roles, COORDINATES * sharing[0] + DURATION, []
    for planet in sharing:  # each by itself, since one that cannot have a density would hide the others' choices
        posterior.roles = [STARS_DENSITY if p == planet else ABSENT for p in range(len(roles))]
        posterior.configure()
        impacts = np.r_[_IMPACTS, posterior.own(planet)[IMPACT]]
        grid = np.stack(np.meshgrid(densities, impacts, indexing="ij"), axis=-1).reshape(-1, 2)
        points = posterior.filled(grid, COORDINATES * planet + np.array([DURATION, IMPACT]))
        values = posterior.log_posterior(points).reshape(len(densities), -1)
        best.append((values.max(axis=1), impacts[values.argmax(axis=1)]))
    chosen = np.sum([values for values, _ in best], axis=0).argmax()
    for planet, (_, impacts) in zip(sharing, best, strict=True):
        posterior.own(planet)[IMPACT] = impacts[chosen]
    posterior.point[first], posterior.roles = densities[chosen], roles
    posterior.configure()


def _by_density(tightness: float) -> bool:
    """`tightness` is the snr times the relative error of the host's density, or 0 without one.

    A duration is known to about 1.5 / snr, and the density goes as its cube. The better known is the coordinate.
    """
    return 0 < tightness < 4.5


def _choose_coordinate(posterior: Posterior, first: int, tightness: float) -> None:
    if _by_density(tightness) or not np.isfinite(posterior.log_posterior(posterior.point[None])[0]):
        return
    posterior.own(first)[DURATION] = np.log(posterior.best(first)["duration"] / posterior.given[first].planet.duration)
    posterior.by_density = False
    posterior.configure()
