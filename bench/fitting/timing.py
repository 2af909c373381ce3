"""The time to 1,000 independent samples, on one thread."""

import resource
import time as clock

import emcee
import numpy as np
from scoring import data, table

import everest_native as everest
from everest_native._base.types import Floats

from . import peer
from .peer import Orbit

_EPIC, _WANTED, _STEPS = 211541097, 1000, 1000
_ORBITS = {period: Orbit(2340.3, period, 0.03, 0.4, 0.12, 0.44, 0.3) for period in (12.0, 3.7, 1.2)}


def _planted(orbit: Orbit) -> everest.Everest:
    host = everest.Everest(data.star_file(_EPIC))
    pixels = host._record.photometry.pixels * orbit.flux(host.time)[:, None]
    known = [(orbit.t0, orbit.period, 1.3 * orbit.duration)]
    return everest.detrend_arrays(
        host.time, pixels, host.flux_err, quality=host.quality & 0x3FFFFF, model="rPLD", planets=known
    )


def _peer(star: everest.Everest, orbit: Orbit) -> tuple[float, float]:
    """Seconds, and the autocorrelation time. The GP is fixed and factorised once, which favours it."""
    import celerite2

    start = clock.process_time()
    time, flux = star.time[star.good], star.flux[star.good] / np.median(star.flux[star.good])
    white, red, timescale = np.divide(star.kernel_params, [np.median(star.flux[star.good])] * 2 + [1])
    process = celerite2.GaussianProcess(celerite2.terms.Matern32Term(sigma=red, rho=timescale))
    process.compute(time, yerr=np.hypot(white, star.flux_err[star.good] / star.flux[star.good]))

    def log_likelihood(model: Floats) -> float:
        return float(process.log_likelihood(flux - model))

    ensemble, state = peer.sampler(orbit, time, log_likelihood, 0)
    while True:  # to the same length as ours: 50 autocorrelation times
        state = ensemble.run_mcmc(state, _STEPS, skip_initial_state_check=True)
        chain = ensemble.get_chain(discard=ensemble.iteration // 10)
        tau = emcee.autocorr.integrated_time(chain, tol=0).max()
        if len(chain) >= max(50, _WANTED / ensemble.nwalkers) * tau:
            return clock.process_time() - start, tau


def report() -> None:
    table.heading(
        "One planet in a K2 campaign",
        "Transits",
        "Seconds",
        "Independent samples",
        "Peak MB",
        "Peer, seconds",
        "Its τ",
        "Ratio",
    )
    everest.fit_planets(_planted(_ORBITS[12.0]), [(2340.3, 12.0, 0.12)], threads=1)  # the imports are not timed
    for period, orbit in _ORBITS.items():
        star, start = _planted(orbit), clock.process_time()
        fit = everest.fit_planets(star, [(orbit.t0, period, orbit.duration)], threads=1)
        ours, memory = clock.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        theirs, tau = _peer(star, orbit) if period == 3.7 else (np.nan, np.nan)
        figures = (
            f"{ours:.2f}",
            f"{fit.independent_samples:.0f}",
            f"{memory:.0f}",
            f"{theirs:.1f}",
            f"{tau:.0f}",
            f"{theirs / ours:.1f}",
        )
        table.row(fit.to_table()["transits"][0], *figures)
