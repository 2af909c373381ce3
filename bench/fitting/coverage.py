"""How often the intervals hold the truth, for planets that are planted in real pixels."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scoring import data, measures, table

import everest_native as everest
from everest_native._api.everest import wrap
from everest_native._base.statistics import robust_scatter
from everest_native._base.types import Floats
from everest_native._model.fit import fit
from everest_native._model.loading import Loaded, load
from everest_native._model.neighbors import Regressors, gather
from everest_native._model.options import Settings, parse_neighbors
from everest_native._sim import signals

from . import peer
from .peer import Orbit

_K2 = (211492412, 211541097, 211906824, 211987102)  # those without a planet
_TESS = (92583560, 92475268, 93268140, 144755455, 93549861)  # bright, and with most of their aperture's light
_NAMES = ("radius_ratio", "duration", "t0")
_SETTINGS = Settings.check("jPLD", "auto", 3, 1, 0, None, False, True)


@cache
def _host(number: int) -> tuple[Loaded, Regressors, float]:
    """With the noise of a 3-hour transit, as a fraction of the target's light."""
    warnings.simplefilter("ignore")
    path = data.star_file(number) if number in _K2 else next(p for p in data.cutouts() if f"TPF{number}_" in p.name)
    loaded = load(path)
    guides = gather(loaded, parse_neighbors(data.bright_files(number) if number in _K2 else 10), _SETTINGS)
    star = wrap(fit(loaded, guides, (), _SETTINGS), 1)
    return loaded, guides, measures.depth_scatter(star.time[star.good], star.flat[star.good]) / star.crowding


def _draw(rng: np.random.Generator, time: Floats, noise: float) -> Orbit:
    """Of 8 to 200 sigma, evenly in the logarithm, about a dwarf."""
    period, impact = np.exp(rng.uniform(np.log(1.5), np.log(np.ptp(time) / 4))), rng.uniform(0, 0.9)
    duration = 0.0758 * np.cbrt(period / np.exp(rng.uniform(-1, 1))) * np.sqrt(1 - impact**2)
    in_transit = len(time) * peer.EXPOSURE * duration / period
    depth = np.exp(rng.uniform(np.log(9), np.log(220))) * noise * np.sqrt(measures.TRANSIT / in_transit)
    t0 = np.median(time) + period * rng.uniform(-0.5, 0.5)
    return Orbit(t0, period, min(np.sqrt(depth), 0.3), impact, duration, rng.uniform(0.25, 0.6), rng.uniform(0.2, 0.45))


def _ranks(samples: Any, truth: Orbit) -> list[float]:
    return [float(np.mean(samples[name] < getattr(truth, name))) for name in _NAMES]


def _white(star: everest.Everest, truth: Orbit, seed: int) -> list[float]:
    """Its transits are masked, and it starts at the truth."""
    star.mask_planet(truth.t0, truth.period, 1.3 * truth.duration + peer.EXPOSURE)
    star.compute()
    time, flat = star.time[star.good], 1 + (star.flat[star.good] - 1) / star.crowding
    error, rows = robust_scatter(flat - 1), truth.near(time, 1.5)
    rows = rows[flat[rows] < 1 + 5 * error]
    ensemble, state = peer.sampler(
        truth, time[rows], lambda model: -np.sum(((flat[rows] - model) / error) ** 2) / 2, seed
    )
    ensemble.run_mcmc(state, 600, skip_initial_state_check=True)
    return _ranks(dict(zip(Orbit._fields, ensemble.get_chain(discard=200, flat=True).T, strict=True)), truth)


def trial(seed: int, number: int) -> dict[str, Any]:
    rng, hosts = np.random.default_rng([seed, number]), (_K2, _TESS)[number % 2]
    loaded, guides, noise = _host(host := int(rng.choice(hosts)))
    clean, spotted = loaded.star, number % 4 > 1
    truth = _draw(rng, clean.time[clean.usable], noise)
    factor = truth.flux(clean.time)
    if spotted:
        factor = factor * signals.spots(np.exp(rng.uniform(np.log(2), np.log(20))), rng.uniform(0.002, 0.01), number)(
            clean.time
        )
    light = 1 + clean.stamp.crowding * (factor - 1)
    image = clean.pixels if clean.target_image is None else np.outer(clean.pixels.sum(axis=1), clean.target_image)
    planted = replace(clean, pixels=clean.pixels + image * (light - 1)[:, None])
    star = wrap(fit(loaded._replace(star=planted, patch=None), guides, (), _SETTINGS), 1)
    guess = truth.t0 + 0.1 * truth.duration * rng.normal(), truth.period, truth.duration * rng.uniform(0.8, 1.25)
    found = everest.fit_planets(star, [guess], everest.Host(), threads=1)
    row, times = found.to_table()[0], found.transit_times()
    result = {"host": host, "spotted": spotted, "snr": row["snr"], "found": row["detected"], "truth": truth}
    if not row["detected"]:
        return result
    return result | {
        "ours": _ranks(found.samples[:, 0], truth),
        "white": _white(star, truth, number),
        "times": np.array((times["time"] - truth.t0 - times["number"] * truth.period) / times["time_err"]),
        "converged": found.converged,
        "varies": row["times_vary"],
    }


def report(count: int, seed: int, workers: int) -> None:
    with ProcessPoolExecutor(workers) as pool:
        drawn = list(pool.map(partial(trial, seed), range(count), chunksize=2))
    found = [each for each in drawn if each["found"]]
    groups = {
        "All": found,
        "K2": [each for each in found if each["host"] in _K2],
        "TESS": [each for each in found if each["host"] in _TESS],
        "With spots added": [each for each in found if each["spotted"]],
        "Under 25 sigma": [each for each in found if each["snr"] < 25],
        "Over 70 sigma": [each for each in found if each["snr"] > 70],
    }
    title = f"Seed {seed}: per cent of the 68 % and the 95 % intervals that hold the truth"
    table.heading(title, "Planets", "Count", "Radius ratio", "Duration", "Epoch", "Transit times")
    for name, group, key in [*((*pair, "ours") for pair in groups.items()), ("All, batman on flat", found, "white")]:
        if group:
            away, scores = (
                np.abs(2 * np.array([each[key] for each in group]) - 1),
                np.abs(np.hstack([each["times"] for each in group])),
            )
            cells = [f"{100 * np.mean(column < 0.6827):.0f}, {100 * np.mean(column < 0.95):.0f}" for column in away.T]
            times = f"{100 * np.mean(scores < 1):.0f}, {100 * np.mean(scores < 1.96):.0f} of {len(scores)}"
            table.row(name, len(group), *cells, times * (key == "ours"))
    snr = [each["snr"] for each in found]
    print(f"\n{count - len(found)} are not detected. The others have {min(snr):.0f} to {max(snr):.0f} sigma.")
    stuck, varying = sum(not each["converged"] for each in found), sum(each["varies"] for each in found)
    print(f"{stuck} did not converge, and {varying} seem to have timing variations.")
