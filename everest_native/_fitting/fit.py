"""From ephemerides to the posterior."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._base.errors import InputError
from .._base.native import core
from .._base.progress import progress_bar
from .._base.timeline import FULL_JULIAN_DATE
from .._base.types import Floats
from .._base.warnings import warn
from .._io.host import EARTHS, SOLAR_AXIS, Host
from .._planets.ephemeris import NEVER_AGAIN, Planet, in_transit, place_epoch
from .._result.record import Record
from .._result.seasons import Season, best_host, hosted, in_order, star_name
from . import sampler, start, timing
from .outcome import SAMPLED, FittedPlanet, Outcome
from .posterior import ABSENT, COORDINATES, IMPACT, OWN_DENSITY, Given, Posterior

_DETECTED = 5.0  # sigma; noise reaches 3.5 in the range of times and durations that is tried
_SECONDARY = 3.0  # sigma; its time and shape are known
_CONFIDENCE = 0.95  # of an upper limit
MOST_PLANETS = 12


def fit(
    records: Sequence[Record],
    planets: Sequence[Planet],
    other_signals: Sequence[Planet],
    host: Host | None,
    seed: int,
    threads: int,
    progress: bool | None,
) -> Outcome:
    """The rows of `other_signals`, and of any further planets that the star knows, are left out."""
    if len(planets) > MOST_PLANETS:
        raise InputError(f"there are {len(planets)} planets, but at most {MOST_PLANETS} are fitted together")
    records, host = hosted(records, host), host or best_host(records)
    seasons, times, offset = in_order(records)
    mission, span = seasons[0].record.photometry.target.mission, np.sort(np.concatenate(times))
    planets, other_signals = (
        [_placed(each, seasons, span, offset) for each in group] for group in (planets, other_signals)
    )
    empty = np.zeros((0, len(planets)), [(name, float) for name in SAMPLED])
    outcome = Outcome(star_name(records), offset, mission.band, host.radius, [], empty)
    if not planets:
        return outcome
    seasons = [_without_others(*pair, planets, other_signals) for pair in zip(seasons, times, strict=True)]
    used = np.concatenate([time[season.rows] for season, time in zip(seasons, times, strict=True)])
    given = [Given.of(planet, planet.period >= NEVER_AGAIN, used) for planet in planets]
    _check(planets, used, host)
    with progress_bar(f"fitting {outcome.name}", progress, True) as advance:
        posterior = Posterior(seasons, times, given, host, threads)
        outcome.planets = _best_fit(posterior, host)
        if any(each.detected for each in outcome.planets):
            _sample(posterior, outcome, host, seed, advance)
    return outcome


def _placed(planet: Planet, seasons: Sequence[Season], span: Floats, offset: float) -> Planet:
    if offset or len({season.record.photometry.target.mission.name for season in seasons}) == 1:
        return place_epoch(planet, seasons[0].record.photometry.target.mission, span)
    if planet.t0 < FULL_JULIAN_DATE:
        raise InputError(f"t0 is {planet.t0:g}, but must be a full BJD, since these missions count time differently")
    return planet


def _without_others(season: Season, time: Floats, planets: Sequence[Planet], others: Sequence[Planet]) -> Season:
    record = season.record
    shift = time[0] - record.photometry.time[0]
    known = [each._replace(t0=each.t0 + shift) for each in (*record.planets, *(fit.planet for fit in record.transits))]
    foreign = [each for each in (*known, *others) if not any(each.resembles(planet, time) for planet in planets)]
    rows = in_transit([each._replace(duration=each.duration + record.photometry.step) for each in foreign], time)
    return season._replace(rows=season.rows & ~rows) if rows.mean() < 0.5 else season


def _check(planets: Sequence[Planet], time: Floats, host: Host) -> None:
    for i, planet in enumerate(planets):
        if any(abs(other.period / planet.period - 1) < 0.01 and other.resembles(planet, time) for other in planets[:i]):
            raise InputError(f"the planet with period {planet.period:.6g} days is given twice. Leave one out")
        if host.density is not None and (axis := SOLAR_AXIS * (host.density * planet.period**2) ** (1 / 3)) < 1:
            raise InputError(
                f"with the host's density of {host.density:.3g} Suns, an orbit of {planet.period:.6g} days lies inside "
                f"the star, at {axis:.2f} of its radius. Check the density and its unit, or pass host=everest.Host()"
            )


def _best_fit(posterior: Posterior, host: Host) -> list[FittedPlanet]:
    everyone = range(len(posterior.given))
    for planet in everyone:
        if not len(posterior.cycles[planet]):
            raise InputError(f"planet {planet} has no transit among the rows that the noise model uses")
        start.find(posterior, planet)
    for planet in everyone if len(everyone) > 1 else ():  # each once more, with the later ones taken out
        start.find(posterior, planet)
    varying = [_follow_times(posterior, planet) for planet in everyone]
    snr = [_snr(posterior, planet) for planet in everyone]
    found = [
        FittedPlanet(*posterior.given[p].planet, snr[p], posterior.transits(p), True, times_vary=varying[p])
        if snr[p] >= _DETECTED
        else _upper_limit(posterior, p)
        for p in everyone
    ]
    for planet in start.share_density(posterior, snr):
        other = f"the host's, {host.density:.3g}" if host.density else "that of the stronger planets"
        warn(
            "density_disagrees",
            f"the transits of planet {planet} give a stellar density of about {posterior.best(planet)['density']:.2g} "
            f"times the Sun's, over 3 sigma from {other}. They are fitted with a density of their own. The orbit may "
            "be eccentric or around another star, or the period or the host's density may be wrong",
        )
    return found


def _snr(posterior: Posterior, planet: int) -> float:
    others = [posterior.lost(p) for p, role in enumerate(posterior.roles) if role != ABSENT and p != planet]
    size, error = posterior.amplitude(posterior.lost(planet), others)
    return size / error if error > 0 else 0.0


def _follow_times(posterior: Posterior, planet: int) -> bool:
    """If the transits are not on time, fits their shape and their times in turn."""
    linear = posterior.point.copy()
    for _ in range(4):
        times = timing.measure(posterior, planet)
        if not times.chance < timing.VARIES:
            posterior.point[:], posterior.late[planet] = linear, None
            posterior.configure()
            return False
        timing.hold(posterior, planet, times)
        start.climb(posterior, [planet])
    return True


def _limit(value: float, error: float) -> float:
    """Under a uniform prior from 0 up."""
    return float(value - error * ndtri_exp(math.log(1 - _CONFIDENCE) + log_ndtr(value / error)))


def _upper_limit(posterior: Posterior, planet: int) -> FittedPlanet:
    """For the ephemeris and the duration as they were given. The planet then leaves the model."""
    given = posterior.given[planet]
    posterior.own(planet)[:], posterior.roles[planet], posterior.late[planet] = posterior.usual(), OWN_DENSITY, None
    posterior.own(planet)[-1] = math.log(min(0.45 * given.planet.period / given.planet.duration, 1))
    posterior.configure()
    best, darkening = posterior.best(planet), posterior.describe(posterior.point[None])[1][0, 0]
    lost = posterior.lost(planet)
    others = [posterior.lost(p) for p, role in enumerate(posterior.roles) if role != ABSENT and p != planet]
    depth, error = posterior.amplitude(lost / best["depth"], others)
    posterior.roles[planet] = ABSENT
    posterior.configure()
    limit = _limit(depth, error)
    ratio = core.radius_ratio(min(limit, 0.99), best["impact"], tuple(darkening)) if limit > 0 else math.nan
    warn(
        "planet_not_detected",
        f"planet {planet} is not detected: at its ephemeris the depth is {1e6 * depth:,.0f} +/- {1e6 * error:,.0f} "
        f"ppm. Only an upper limit is given, of {1e6 * limit:,.0f} ppm at {_CONFIDENCE:.0%} confidence",
    )
    t0 = given.planet.t0 - given.number * given.planet.period
    found = FittedPlanet(t0, *given.planet[1:], depth / error, posterior.transits(planet), False)
    offsets = given.planet.offsets(posterior.time)
    near = np.abs(offsets) < posterior.reach[planet]
    folded = np.array([offsets, 0 * lost, posterior.residuals(sum(others, 0 * lost))])[:, near]
    return replace(found, depth_limit=limit, radius_ratio_limit=ratio, folded=folded)


def _sample(
    posterior: Posterior, outcome: Outcome, host: Host, seed: int, progress: Callable[[float], object] | None
) -> None:
    places, strongest = posterior.free(), int(np.nanargmax([each.snr for each in outcome.planets]))
    chain = sampler.sample(
        lambda values: posterior.log_posterior(posterior.filled(values, places)),
        posterior.point[places], np.abs(start.widths(posterior, places)),
        int(np.searchsorted(places, COORDINATES * strongest + IMPACT)), seed, progress,
    )  # fmt: skip
    outcome.independent, outcome.converged = chain.independent, chain.converged
    if not chain.converged:
        warn(
            "not_converged",
            f"the chains did not converge in {sampler.MOST_STEPS:,} steps, and hold about {chain.independent:.0f} "
            "independent samples. The errors may be wrong: look at the corner plot, and try fewer planets",
        )
    columns, darkening = posterior.describe(posterior.filled(chain.points, places))
    posterior.point[places] = chain.points[chain.log_posterior.argmax()]
    random = np.random.default_rng(seed)
    star = np.abs(random.normal(host.radius or math.nan, host.radius_err or 0, (len(chain.points), 1)))
    columns |= {"u1": darkening[:, :1, 0], "u2": darkening[:, :1, 1], "radius": EARTHS * star * columns["radius_ratio"]}
    columns["inclination"] = np.degrees(np.arccos(np.minimum(columns["impact"] / columns["scaled_axis"], 1)))
    samples = outcome.samples = np.zeros((len(chain.points), len(outcome.planets)), outcome.samples.dtype)
    for name in SAMPLED:
        samples[name] = columns[name]

    lost = [posterior.lost(p) if each.detected else 0 * posterior.time for p, each in enumerate(outcome.planets)]
    residuals = posterior.residuals(np.sum(lost, axis=0))
    for p, found in enumerate(outcome.planets):
        if not found.detected:
            samples[:, p] = (math.nan,) * len(SAMPLED)
            continue
        _add_times(posterior, p, found, samples["t0"][:, p], samples["period"][:, p], random)
        _add_folded(posterior, p, found, lost[p], residuals)
        found.secondary = _secondary(posterior, p, lost)
        if posterior.given[p].single:
            samples["period"][:, p] = math.nan
        best = posterior.best(p)
        found.period_fitted = found.transits > 1
        found.t0, found.duration = float(np.median(samples["t0"][:, p])), best["duration"]
        found.period = float(np.median(samples["period"][:, p]))


def _add_times(
    posterior: Posterior, planet: int, found: FittedPlanet, t0: Floats, period: Floats, random: np.random.Generator
) -> None:
    """Also moves the samples of `t0` to the user's transit. If the times vary, both come from the line through them."""
    times, best, number = timing.measure(posterior, planet), posterior.best(planet), posterior.given[planet].number
    found.timing_chance = times.chance
    if found.times_vary and times.timed.sum() > 2:
        terms, covariance, misfit = times.line()
        drawn = random.multivariate_normal(terms, covariance * max(misfit / (times.timed.sum() - 2), 1), len(t0))
        t0[:], period[:] = best["t0"] + drawn[:, 0], best["period"] + drawn[:, 1]
    time = best["t0"] + times.cycles * best["period"] + times.late
    t0 -= number * period
    late = time - np.median(t0) - (times.cycles + number) * np.median(period)
    found.times = np.array([times.cycles + number, time, times.error, late])[:, times.listed]
    if found.times_vary:
        warn(
            "transit_times_vary",
            f"the transits of planet {planet} are up to {1440 * np.abs(late[times.timed]).max(initial=0):.1f} minutes "
            "early or late, which a linear ephemeris does not explain. Their shape is fitted at their own times, and "
            "period and t0 are those of the line through them",
        )


def _add_folded(posterior: Posterior, planet: int, found: FittedPlanet, lost: Floats, residuals: Floats) -> None:
    best, cycles, late = posterior.best(planet), posterior.cycles[planet], posterior.late[planet]
    centres = best["t0"] + cycles * best["period"] + (0 if late is None else late)
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, posterior.time)
    offsets = posterior.time - centres[nearest]
    near = np.abs(offsets) < min(1.5 * best["duration"] + posterior.exposure.max(), posterior.reach[planet])
    found.folded = np.array([offsets, -lost, residuals])[:, near]


def _secondary(posterior: Posterior, planet: int, lost: Sequence[Floats]) -> tuple[float, float, float]:
    """Half an orbit after the transit: its depth, the error, and a limit unless it is detected."""
    best = posterior.best(planet)
    if not best["period"]:
        return math.nan, math.nan, math.nan
    offsets = Planet(best["t0"] + best["period"] / 2, best["period"], best["duration"]).offsets(posterior.time)
    orbit = best["period"], best["duration"], best["radius_ratio"], best["impact"]
    shape = np.zeros(len(offsets))
    for exposure in np.unique(posterior.exposure).tolist():
        rows = posterior.exposure == exposure
        shape[rows] = core.planet_light_curve(offsets[rows], exposure, orbit, (0.0, 0.0))
    middle = core.planet_light_curve(np.zeros(1), 1e-4 * best["duration"], orbit, (0.0, 0.0))[0]
    depth, error = posterior.amplitude(shape / middle, lost)
    return depth, error, _limit(depth, error) if depth < _SECONDARY * error else math.nan
