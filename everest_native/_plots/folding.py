"""The flux folded on an ephemeris."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.errors import InputError, naming
from .._base.timeline import cadence_length
from .._base.types import Bools, Floats, PathLike
from .._planets.ephemeris import FittedTransit, Planet, check_ephemeris, place_epoch
from .._planets.flatten import flatten, reach
from .._result.good import good_rows
from .._result.record import Record
from .._result.variability import variability
from .bins import draw_bins
from .curves import binned, draw_points, heading, sort_cadences
from .figure import BLUE, GREY, RED, given_axes, present, present_on, set_limits

_IN_STEP = 0.6  # of the variability's variance; by chance, one of three cycles would have a third


class Fold(NamedTuple):
    planet: Planet
    fit: FittedTransit | None = None
    whole_orbit: bool = False  # the duration is unknown, and that in `planet` means nothing


def known_folds(record: Record) -> list[Fold]:
    """One for each fitted transit, and for each masked planet that is not also fitted."""
    fitted = [Fold(transit.planet, transit) for transit in record.transits]
    return fitted + [Fold(planet) for planet in record.planets if all(planet[:2] != f.planet[:2] for f in fitted)]


def _asked_folds(record: Record, t0: Any, period: Any, duration: Any) -> list[Fold]:
    if t0 is None and period is None and duration is None:
        if folds := known_folds(record):
            return folds
        raise InputError("no planet is masked or fitted, so there is nothing to fold on. Give t0 and period")
    if t0 is None or period is None:
        raise InputError(f"t0 is {t0} and period is {period}, but folding needs both. A file name goes in path=")
    whole_orbit = duration is None
    if whole_orbit:
        duration = check_ephemeris(t0, period, 1e-300).period / 2
    planet = place_epoch(
        check_ephemeris(t0, period, duration), record.photometry.target.mission, record.photometry.time
    )
    fit = next((transit for transit in record.transits if transit.planet == planet), None)
    return [Fold(planet, fit, whole_orbit)]


def _whole_orbit(record: Record, planet: Planet, fitted: Bools) -> Floats:
    """(n) `flat`, in which a transit shows; but the flux itself if the star's variability has this very period."""
    level = record.fcor / np.nanmedian(record.fcor)
    trend, time = variability(record), record.photometry.time
    if fitted.sum() > 100 and np.ptp(time) > 1.5 * planet.period:
        phases = np.unique(planet.offsets(time[fitted]) // (planet.period / 20), return_inverse=True)[1]
        wave = np.bincount(phases, trend[fitted]) / np.bincount(phases)
        if np.var(wave[phases]) > _IN_STEP * np.var(trend[fitted]):
            return level
    flat: Floats = record.flux / trend
    return flat


def draw_fold(axes: Axes, record: Record, fold: Fold) -> None:
    planet, time, kinds = fold.planet, record.photometry.time, sort_cadences(record)
    half = planet.period / 2 if fold.whole_orbit else reach(time, planet)
    offsets = planet.offsets(time)
    rows = (kinds.fitted | kinds.outlier | kinds.transit) & (np.abs(offsets) <= half) & np.isfinite(record.fcor)
    title = f"P = {planet.period:.7g} d, t₀ = {planet.t0:.4f}"
    flat, others = None, [each for each in record.transits if each.planet[:2] != planet[:2]]
    left = 1 - sum(
        (each.depth * each.shape(time) for each in others), np.zeros(len(time))
    )  # by the other fitted planets
    if not fold.whole_orbit:
        # Outliers anchor the baseline only at transits that would otherwise have none.
        flat, loose = (flatten(time, record.fcor / left, planet, rows & ok) for ok in (kinds.fitted, ~kinds.transit))
        flat = np.where(np.isfinite(flat), flat, loose)
    if flat is None or not np.isfinite(flat[rows]).any():
        flat = _whole_orbit(record, planet, kinds.fitted) / left
    else:
        for other in (each for each in known_folds(record) if not each.fit):  # their dips would blur this one
            if abs(other.planet.period / planet.period - 1) > 0.01 and other.planet.covers(time)[rows].mean() < 0.1:
                rows &= ~other.planet.covers(time)
        epochs, inside = np.rint((time - planet.t0) / planet.period), rows & planet.covers(time)
        rows &= np.isfinite(flat)
        title += f", {len(np.unique(epochs[inside & rows]))} of {len(np.unique(epochs[inside]))} transits"
    per_day, unit = (1, "Days") if fold.whole_orbit else (24, "Hours")
    set_limits(axes, x=(-half * per_day, half * per_day))
    axes.set(xlabel=f"{unit} from t₀", ylabel="Relative flux", title=title)
    if not rows.any():
        axes.text(0.5, 0.5, "No data at these times", ha="center", color=GREY, transform=axes.transAxes)
        return

    x, y = offsets[rows] * per_day, flat[rows]
    # Bins of at least five points on average, and not finer than is needed to show an ingress.
    width = 2 * half * per_day / np.clip(len(x) // 5, 5, 200 if fold.whole_orbit else 60)
    valid = (good_rows(record) & ~(kinds.outlier & (flat > 1)))[rows]  # a cosmic ray would lift its whole bin
    valid = valid if valid.any() else ~valid
    means = binned(x[valid], y[valid], width)[1]
    bottom, top = float(min(np.percentile(y, 0.2), means.min())), float(np.percentile(y, 99.5))
    margin = 0.12 * (top - bottom) or 1e-6
    set_limits(axes, y=(bottom - margin, top + margin))
    draw_points(axes, x, y, "0.65", 2.2 if len(x) < 2000 else 1.0, "cadences")
    keys: list[Any] = [draw_bins(axes, x[valid], y[valid], width, BLUE)]
    if not fold.whole_orbit:
        axes.axvspan(-12 * planet.duration, 12 * planet.duration, color=BLUE, alpha=0.07, linewidth=0)
    if fold.fit is not None:
        # shape() averages over the spacing of its times, so the fine grid is several of the true spacing.
        step = cadence_length(time)
        grids = np.arange(-half - step, half + step, step) + step * np.arange(8)[:, None] / 8
        grid, shape = grids.T.ravel(), np.column_stack([fold.fit.shape(planet.t0 + g) for g in grids]).ravel()
        label = f"fit: {1e6 * fold.fit.depth:,.0f} ± {1e6 * fold.fit.depth_err:,.0f} ppm"
        keys += axes.plot(grid * per_day, 1 - fold.fit.depth * shape, color=RED, label=label)
    axes.legend(handles=keys, loc="lower right")


def _draw_folds(panels: list[Axes], record: Record, folds: list[Fold]) -> None:
    for axes, fold in zip(panels, folds, strict=True):
        draw_fold(axes, record, fold)


def folded(record: Record, t0: Any, period: Any, duration: Any, path: PathLike | None, ax: object = None) -> Figure:
    with naming(record.photometry.label):
        folds = _asked_folds(record, t0, period, duration)
    if ax is not None:
        panels = given_axes(ax)
        if len(panels) != len(folds):
            raise InputError(
                f"ax holds {len(panels)} axes, but must hold one for each planet, of which there are {len(folds)}. "
                "To fold on one alone, give its t0, period and duration"
            )
        return present_on(panels, lambda: _draw_folds(panels, record, folds), path)

    def draw(figure: Figure) -> None:
        figure.suptitle(heading(record), fontsize=10)
        _draw_folds(list(figure.subplots(len(folds), squeeze=False)[:, 0]), record, folds)

    return present(draw, 7, 0.6 + 3.2 * len(folds), path)
