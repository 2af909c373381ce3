"""The stars' own periodic signals in real TESS cutouts, and what the safeguards cost the other stars there."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import everest_native as everest
from everest_native._base.types import Floats

from . import data, measures, table
from .run import Run
from .twins import new_warnings

_FIRST_ORBIT = (1518.0, 1528.8)  # days; an instrument fault and scattered light spoil the rest of the sector
_FREQUENCIES = np.arange(0.4, 20, 0.01)  # per day
_PERIODIC = 0.5  # the share of the raw variance that one sine must hold
_STRONG = 0.002  # amplitude


class _Sine(NamedTuple):
    period: float
    amplitude: float  # in the raw flux, over its median
    kept: float


class _Cutout(NamedTuple):
    name: str
    sine: _Sine | None
    cdpp_ratio: float  # with over without safeguards; NaN for a periodic star
    warnings: list[str]


def _strongest_sine(star: everest.Everest) -> _Sine | None:
    """Chosen from the raw flux alone, after a quartic is taken out."""
    rows = measures.valid_rows(star) & (star.time > _FIRST_ORBIT[0]) & (star.time < _FIRST_ORBIT[1])
    time = star.time[rows]

    def residual(flux: Floats) -> Floats:
        return np.asarray(flux[rows] - np.polynomial.Polynomial.fit(time, flux[rows], 4)(time))

    angles = 2 * np.pi * np.outer(_FREQUENCIES, time)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)  # (frequencies, 2, rows)
    fluxes = np.column_stack([residual(star.fraw), residual(star.flux)])
    overlaps = waves @ fluxes
    terms = np.linalg.solve(waves @ waves.transpose(0, 2, 1), overlaps)  # (frequencies, cosine and sine, 2 fluxes)
    explained = np.sum(terms * overlaps, axis=1)[:, 0] / np.sum(fluxes[:, 0] ** 2)
    best = np.argmax(explained)
    if explained[best] < _PERIODIC:
        return None
    raw, detrended = terms[best, 0] + 1j * terms[best, 1]
    return _Sine(1 / _FREQUENCIES[best], abs(raw) / np.median(star.fraw[rows]), (detrended / raw).real)


def _judge(run: Run, path: Path) -> Iterator[_Cutout]:
    fit, name = partial(everest.detrend, path), path.name.split("_")[0]
    try:
        star = fit(**run.tested)
    except everest.InputError:
        return
    if sine := _strongest_sine(star):
        yield _Cutout(name, sine, np.nan, star.warnings)
    else:
        plain = fit(**run.plain) if run.safeguards else star
        yield _Cutout(name, None, measures.star_cdpp(star) / measures.star_cdpp(plain), new_warnings(star, plain))


def report(run: Run) -> None:
    paths = [path for path in data.cutouts() if run.only in str(path)]
    table.heading(f"Periodic TESS stars, {run.title}", "Cutout", "Period, days", "Amplitude", "Kept", "Warnings")
    sines, quiet = [], []
    for cutout in run.each(_judge, paths):
        if (sine := cutout.sine) is None:
            quiet.append(cutout)
            continue
        sines.append(sine)
        table.row(cutout.name, f"{sine.period:.3f}", f"{sine.amplitude:.2%}", f"{sine.kept:.3f}", len(cutout.warnings))
    strong = [sine.kept for sine in sines if sine.amplitude > _STRONG]
    print(
        f"\nOf {len(strong)} signals over {_STRONG:.1%}, {sum(abs(k - 1) <= 0.1 for k in strong)} are kept within 10%."
    )
    print(f"{len(paths) - len(sines) - len(quiet)} of {len(paths)} cutouts were refused.")
    if not quiet:
        return
    ratios = np.array([cutout.cdpp_ratio for cutout in quiet])
    columns = ("Stars", "Median", "90th percentile", "Worst", "Over 1.1", "With a new warning")
    table.heading("The other stars: CDPP with over without safeguards", *columns)
    spread = (f"{ratio:.3f}" for ratio in np.percentile(ratios, [50, 90, 100]))
    table.row(len(quiet), *spread, np.sum(ratios > 1.1), sum(bool(cutout.warnings) for cutout in quiet))
    if touched := [cutout for cutout in quiet if cutout.cdpp_ratio > 1.1 or cutout.warnings]:
        table.heading("Those over 1.1 or with a new warning", "Cutout", "Ratio", "New warnings")
        for cutout in touched:
            table.row(cutout.name, f"{cutout.cdpp_ratio:.3f}", "; ".join(cutout.warnings))
