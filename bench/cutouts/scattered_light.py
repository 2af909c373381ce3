"""Uneven scattered light on real cutouts, against the same light spread evenly."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.ndimage import median_filter
from scoring import data, table

import everest_native as everest

from .editing import add_light, saved

_LIGHTS = {"0.3 % a row": (0.003, 0.0), "1 % a row": (0.01, 0.0), "A strap of 5 %": (0.0, 0.05)}


def _lit(path: Path, slope: float, strap: float, model: str) -> everest.Everest:
    """The course of the light is that of another sector, in which it lasts for days."""
    record = fits.getdata(data.one_pixel_cutout(), 1)
    course = median_filter(record["FLUX"][record["QUALITY"] == 0].ravel().astype(float), 5)
    with fits.open(path, memmap=False) as hdus:
        count, rows, columns = hdus[1].data["FLUX"].shape
        level = np.interp(np.arange(count) * len(course) / count, np.arange(len(course)), course - course.min())
        image = 1 + slope * np.arange(rows)[:, None] + strap * (np.arange(columns) == columns // 2)
        add_light(hdus, level[:, None, None] * image)
        with saved(hdus) as copy:
            return everest.detrend(copy, neighbors=0, model=model, threads=1)


def report(model: str) -> None:
    """The false signal is the largest 3-hour mean by which the two differ, in the rows that both call good."""
    results: dict[str, list[tuple[float, float, bool, float]]] = {name: [] for name in _LIGHTS}
    for path in data.cutouts():
        even = _lit(path, 0, 0, model)
        for name, (slope, strap) in _LIGHTS.items():
            star = _lit(path, slope, strap, model)
            rows = star.good & even.good
            change = np.subtract(*(each.flux[rows] / np.median(each.flux[rows]) for each in (star, even)))
            false = np.abs(np.convolve(change, np.full(6, 1 / 6), "valid")).max()
            limit = max(0.01, 3 * np.median((even.flux_err / even.flux)[rows]))
            results[name].append((false, false / limit, np.array_equal(star.aperture, even.aperture), star.good.mean()))
    columns = ("Light", "False signal, median", "Worst", "Under 1 % or 3 times the noise", "Same aperture", "Good rows")
    table.heading(f"Scattered light added to the cutouts, {model} without neighbours", *columns)
    for name, found in results.items():
        false, ratio, same, good = np.array(found).T
        counts = (f"{np.sum(passed)} of {len(found)}" for passed in (ratio < 1, same > 0))
        table.row(name, f"{np.median(false):.2%}", f"{false.max():.2%}", *counts, f"{np.median(good):.0%}")
