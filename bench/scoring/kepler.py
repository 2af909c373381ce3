"""The real Kepler stars: what is slower than 12 days, what is kept of slow sines, and the transit noise."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

import everest_native as everest
from everest_native._base.types import Floats

from . import data, measures, table
from .run import Run

_SINES = ((10, 0.0, 0.01), (20, 1.0, 0.002), (30, 2.0, 0.01), (30, 3.5, 0.001))  # days, phase, amplitude
_KEPLER_8 = 6922244


class Case(NamedTuple):
    path: Path
    aperture: str
    neighbors: tuple[Path, ...] = ()

    def __str__(self) -> str:
        return f"{self.path.name} {self.aperture}"


def _figures(time: Floats, flux: Floats) -> list[float]:
    """In ppm: the rms of what is slower than 12 days, the same about a line, and the transit noise."""
    slow = measures.trend(time, flux / np.median(flux), 12)
    line = np.polynomial.Polynomial.fit(time, slow, 1)(time)
    return [1e6 * float(each) for each in (slow.std(), (slow - line).std(), measures.depth_scatter(time, flux))]


def _pdcsap(star: everest.Everest, rows: Floats) -> list[float]:
    tables = (fits.getdata(path, 1) for path in data.kepler_8_curves())
    curve = next(each for each in tables if star.cadn[0] in each["CADENCENO"])
    flux = curve["PDCSAP_FLUX"][np.searchsorted(curve["CADENCENO"], star.cadn[rows])].astype(float)
    return _figures(star.time[rows][np.isfinite(flux)], flux[np.isfinite(flux)])


def _measure(run: Run, case: Case) -> Iterator[tuple[Case, int | None, list[list[float]], list[float]]]:
    options = run.tested | {"neighbors": case.neighbors or 0}
    star = everest.detrend(case.path, aperture=case.aperture, **options)
    kept = []
    for period, phase, amplitude in _SINES:
        with fits.open(case.path, memmap=False) as hdus, tempfile.TemporaryDirectory() as folder:
            sine = 1 + amplitude * np.sin(2 * np.pi * np.nan_to_num(hdus[1].data["TIME"]) / period + phase)
            hdus[1].data["FLUX"] *= sine[:, None, None]
            hdus.writeto(Path(folder, "sine.fits"), output_verify="ignore")
            twin = everest.detrend(Path(folder, "sine.fits"), aperture=star.aperture, **options)
        both = star.good & twin.good
        kept.append(measures.slope((twin.flux / star.flux)[both], (twin.fraw / star.fraw)[both]))
    rows = np.setdiff1d(np.flatnonzero(star.good), np.r_[star.outmask, star.transitmask])
    figures = [_figures(star.time[rows], flux[rows]) for flux in (star.fraw, star.flux)]
    yield case, star.id, figures + ([_pdcsap(star, rows)] if star.id == _KEPLER_8 else []), kept


def report(run: Run) -> None:
    apertures, field = ("auto", "pipeline"), data.kepler_field()
    title = f"Kepler, {run.title}. Each cell: slower than 12 days, the same about a line, and the transit noise, in ppm"
    table.heading(title, "KIC", "Aperture", "Raw", "De-trended", "PDCSAP", "Sines kept")
    for case, kic, figures, kept in run.each(_measure, (Case(p, a) for p in data.kepler_hosts() for a in apertures)):
        cells = [", ".join(f"{value:.0f}" for value in each) for each in figures]
        table.row(kic, case.aperture, *cells, *[""] * (3 - len(cells)), f"{min(kept):.3f} to {max(kept):.3f}")

    title = "The ten stars of ten days, in both apertures: de-trended over raw, as the median and the largest"
    table.heading(title, "Neighbours", "Slower than 12 days", "About a line", "Transit noise", "Sines kept")
    for count in (0, len(field) - 1):
        cases = (Case(p, a, tuple(other for other in field if other != p)[:count]) for p in field for a in apertures)
        found = list(run.each(_measure, cases))
        ratios = np.array([np.divide(figures[1], figures[0]) for _, _, figures, _ in found])
        kept = np.ravel([each[3] for each in found])
        cells = [f"{np.median(column):.2f}, {column.max():.2f}" for column in ratios.T]
        table.row(count, *cells, f"{kept.min():.3f} to {kept.max():.3f}")
