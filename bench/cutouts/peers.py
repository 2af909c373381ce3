"""The same cutouts and apertures through lightkurve's PLDCorrector, with its defaults.

The two take off the sky differently, so fluxes are compared in e-/s and not as fractions.
"""

import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from scoring import data, measures, table

import everest_native as everest
from everest_native._base.types import Bools, Floats
from everest_native._model import neighbor_vectors, neighbors

from .editing import saved, star_image
from .field import run_campaign

_SINES = (0.23, 0.9, 3.1, 7.3)  # days
_SINE_HEIGHT, _TRANSIT_DEPTH = 10, 2  # times the error of a cadence; the transit is too shallow to be clipped
_TRANSIT_PERIOD = 1.137
_FIRST_ORBIT = (1518.0, 1528.8)
_PERIODIC, _STRONG = 0.3, 0.002  # the share of the raw variance that one sine holds, and its amplitude


def _lightkurve(path: Path, aperture: Bools, times: Floats) -> Floats:
    """The flux at `times`; NaN at the rows that lightkurve leaves out."""
    import lightkurve

    curve = lightkurve.correctors.PLDCorrector(lightkurve.TessTargetPixelFile(path), aperture_mask=aperture).correct()
    flux = np.full(len(times), np.nan)
    flux[np.searchsorted(times, curve.time.value - 1e-6)] = curve.flux.value
    return flux


def _real_kept(path: Path, star: everest.Everest, fluxes: list[Floats], rows: Bools) -> list[float]:
    """Of the strongest sine of the first orbit, against the aperture's sum less the other pixels' median."""
    cube = fits.getdata(path, 1)["FLUX"].astype(float)
    raw = cube[:, star.aperture].sum(axis=1) - star.aperture.sum() * np.median(cube[:, ~star.aperture], axis=1)
    rows = rows & (star.time > _FIRST_ORBIT[0]) & (star.time < _FIRST_ORBIT[1])
    days = star.time[rows]
    fast = np.column_stack([f[rows] - np.polynomial.Polynomial.fit(days, f[rows], 4)(days) for f in (raw, *fluxes)])
    terms = np.exp(2j * np.pi * np.outer(np.arange(0.3, 20, 0.01), days)) @ fast * 2 / len(days)
    best = terms[np.abs(terms[:, 0]).argmax()]
    strong = abs(best[0]) ** 2 / 2 > _PERIODIC * fast[:, 0].var() and abs(best[0]) > _STRONG * np.median(star.fraw)
    return list((best[1:] / best[0]).real) if strong else [np.nan] * len(fluxes)


def _compare(path: Path, model: str) -> Floats:
    """(figures, 2) Ours and lightkurve's CDPP and transit noise, and the share kept of each signal."""
    detrend = partial(everest.detrend, model=model, neighbors=path.parent, threads=1)
    star = detrend(path)
    quiet = [star.flux, _lightkurve(path, star.aperture, star.time)]
    rows, noise = star.good & np.isfinite(quiet[1]), np.median(star.flux_err[star.good])

    def kept(shape: Callable[[Floats], Floats]) -> list[float]:
        """Planted on the target's position, and `shape` times the noise high in the aperture."""
        with fits.open(path, memmap=False) as hdus:
            image, planted = star_image(hdus), noise * shape(star.time)
            hdus[1].data["FLUX"] += planted[:, None, None] * image / image[star.aperture].sum()
            with saved(hdus) as copy:
                ours = detrend(copy, aperture=star.aperture)
                fluxes = [ours.flux, _lightkurve(copy, star.aperture, star.time)]
        both = rows & ours.good
        changes = [change[both] for change in (planted, *np.subtract(fluxes, quiet))]
        return [measures.slope(change, changes[0]) for change in changes[1:]]

    transit = kept(lambda t: -_TRANSIT_DEPTH * (t % _TRANSIT_PERIOD < measures.TRANSIT))
    sines = [kept(lambda t, p=period: _SINE_HEIGHT * np.sin(2 * np.pi * t / p)) for period in _SINES]
    level = np.median(star.flux[rows])
    levelled = [flux[rows] - np.median(flux[rows]) + level for flux in quiet]
    scatter = [measures.depth_scatter(star.time[rows], flux) for flux in levelled]
    cdpp = [measures.cdpp(flux) for flux in levelled]
    return np.array([cdpp, np.divide(scatter, transit), _real_kept(path, star, quiet, rows), transit, *sines])


def report(model: str) -> None:
    vars(neighbors)["prepare"] = cache(neighbor_vectors.prepare)
    figures = np.array([_compare(path, model) for path in data.cutouts()])  # (stars, figures, 2)
    halves = {"All": slice(None), "Tuned on": slice(0, None, 2), "The others": slice(1, None, 2)}
    table.heading(f"Noise of {model} over lightkurve's", "Stars", "CDPP, median", "Transit noise", "Lower in", "Worst")
    for name, half in halves.items():
        cdpp, noise = (figures[half, :2, 0] / figures[half, :2, 1]).T
        lower = f"{np.sum(noise < 1)} of {len(noise)}"
        table.row(name, f"{np.median(cdpp):.3f}", f"{np.median(noise):.3f}", lower, f"{noise.max():.2f}")
    ratios = figures[:, 1, 0] / figures[:, 1, 1]
    print("\nWorst:", ", ".join(f"{data.cutouts()[i].name} {ratios[i]:.2f}" for i in np.argsort(-ratios)[:4]))
    columns = ("Signal", "Stars", "Median, ours", "lightkurve's", "Within 10 %, ours", "lightkurve's")
    table.heading("Amplitude kept", *columns, "Ours, of the stars not tuned on")
    names = ["The stars' own", "Planted transits", *(f"Planted sine, {period} days" for period in _SINES)]
    for name, kept in zip(names, figures[:, 2:].swapaxes(0, 1), strict=True):
        within, known = np.abs(kept - 1) <= 0.1, np.isfinite(kept[:, 0])
        medians = (f"{median:.3f}" for median in np.nanmedian(kept, axis=0))
        table.row(name, known.sum(), *medians, *within.sum(axis=0), f"{within[1::2, 0].sum()} of {known[1::2].sum()}")


def report_time(model: str) -> None:
    """One worker each, from the gzipped file on. Ours includes its start, the neighbours, the CBVs and all writing."""
    table.heading("Seconds a star", "Turn", f"A campaign with {model}", "lightkurve", "Ratio")
    for turn in range(1, 4):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            results = run_campaign(model, Path(folder))
            ours = time.perf_counter() - start
            stars = [everest.Everest(path) for path in results]
        _lightkurve(data.cutouts()[0], stars[0].aperture, stars[0].time)  # its imports are not timed
        start = time.perf_counter()
        for path, star in zip(data.cutouts(), stars, strict=True):
            _lightkurve(path, star.aperture, star.time)
        theirs = time.perf_counter() - start
        table.row(turn, f"{ours / len(stars):.3f}", f"{theirs / len(stars):.3f}", f"{ours / theirs:.2f}")
