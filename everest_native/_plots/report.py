"""The report of a search: one page for each candidate."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Ellipse
from matplotlib.ticker import FuncFormatter

from .._base.timeline import time_label
from .._base.types import Floats
from .._search.binaries import secondary_phase
from .._search.candidate import Candidate
from .._search.difference_image import Centroid
from .._search.findings import Finding
from .._search.vetting import Outcome
from .bins import draw_bins
from .curves import binned
from .figure import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    house_style,
    new_figure,
    plain,
)
from .stamps import outline

_LONG_GAP, _MOST_PANELS = 40.0, 6  # days between visits that get panels of their own
_MOST_WARNINGS, _LINE = 2, 135  # warnings shown, and characters in a line
_FLUX = "Flux change (ppm)"
# The others go by their names. "Neighbors" would read as a test for blends.
_TEST_LABELS = {"neighbors": "Reference stars", "odd_even": "Odd and even", "secondary": "Secondary eclipse"}


def report_pages(outcome: Outcome) -> list[Figure]:
    with house_style():
        return [_page(outcome, number) for number in range(len(outcome.candidates))] or [_empty_page(outcome)]


def _empty_page(outcome: Outcome) -> Figure:
    page, findings = new_figure(8.5, 5), outcome.findings
    page.suptitle(f"{plain(outcome.name)}: no signal passes the false alarm limit", fontsize=11)
    grid = page.add_gridspec(2, 1)
    _draw_curve(page, grid[0], outcome, findings.residual, None)
    _draw_periodogram(page.add_subplot(grid[1]), outcome, 0, 0.0)
    return page


def _page(outcome: Outcome, number: int) -> Figure:
    findings, candidate = outcome.findings, outcome.candidates[number]
    finding, page = findings.found[number], new_figure(8.5, 11)
    page.suptitle(
        f"{plain(outcome.name)}, signal {number + 1} of {len(findings.found)}: {candidate.verdict}", fontsize=12
    )
    grid = page.add_gridspec(6, 2, height_ratios=(0.22, 1, 0.8, 1.15, 1.15, 1.85))
    _write(page.add_subplot(grid[0, :]), [(line, "black") for line in _figures(candidate)], 9)
    flux = findings.residual - findings.dips(finding)
    _draw_curve(page, grid[1, :], outcome, flux, finding)
    _draw_periodogram(page.add_subplot(grid[2, :]), outcome, number, finding.period)
    fold, halves, other, stamp = (page.add_subplot(grid[row, column]) for row in (3, 4) for column in (0, 1))
    _draw_transit(fold, outcome, finding, flux)
    _draw_halves(halves, outcome, finding, flux)
    _draw_secondary(other, outcome, finding, flux)
    telling = any(candidate.tests[name].passed is not None for name in ("image", "position"))
    _draw_place(stamp, outcome.places[number] if telling else None)
    _write(page.add_subplot(grid[5, :]), _verdicts(candidate, outcome.star_warnings), 7.5)
    return page


def _figures(c: Candidate) -> list[str]:
    period = f"P = {c.period:.6f} ± {c.period_err:.6f} d,   " if c.period else ""
    radius = f",   {c.radius:.3g} ± {c.radius_err:.2g} Earth radii" if c.radius else ""
    seen = f"{c.transits} event{'s' * (c.transits != 1)}"
    return [
        f"{period}t₀ = {c.t0:.4f} ± {c.t0_err:.4f},   duration {24 * c.duration:.2f} ± {24 * c.duration_err:.2f} h",
        f"depth {1e6 * c.depth:,.0f} ± {1e6 * c.depth_err:,.0f} ppm,   snr {c.snr:.1f},   false alarm "
        f"{f'{c.false_alarm:.1g}' if c.false_alarm > 1e-12 else 'under 1e-12'},   {seen}{radius}",
    ]


def _verdicts(candidate: Candidate, warnings: list[str]) -> list[tuple[str, str]]:
    marks = {True: ("passed", GREEN), False: ("FAILED", RED), None: ("not tested", GREY)}
    labels = {name: name.replace("_", " ").capitalize() for name in candidate.tests} | _TEST_LABELS
    lines = [
        (f"{labels[name]}, {marks[test.passed][0]}: {test.reason}", marks[test.passed][1])
        for name, test in candidate.tests.items()
    ]
    told = [test.reason for test in candidate.tests.values()]  # the first reason is one of those, or their summary
    lines += [(f"Note: {text}", "black") for text in candidate.reasons[1:] if text not in told]
    shown = [f"Warning: {plain(text)}" for text in warnings[:_MOST_WARNINGS]]
    shown += [f"and {len(warnings) - _MOST_WARNINGS} more in the star's warnings"] * (len(warnings) > _MOST_WARNINGS)
    lines = [(textwrap.shorten(text, _LINE, placeholder="…"), color) for text, color in lines]
    return lines + [(line, GREY) for text in shown for line in textwrap.wrap(text, _LINE, max_lines=2, placeholder="…")]


def _write(axes: Axes, lines: list[tuple[str, str]], size: float) -> None:
    axes.set_axis_off()
    for row, (text, color) in enumerate(lines):
        place = {"xycoords": "axes fraction", "xytext": (0, -1.35 * size * row), "textcoords": "offset points"}
        axes.annotate(text, (0, 1), color=color, fontsize=size, va="top", in_layout=False, **place)  # type: ignore[arg-type]


def _points(axes: Axes, x: Floats, flux: Floats, color: str = "0.7") -> None:
    size = 2.5 if len(x) < 1500 else 1.2
    axes.plot(x, 1e6 * flux, ".", color=color, markersize=size, markeredgewidth=0, rasterized=True)


def _draw_curve(page: Figure, cell: SubplotSpec, outcome: Outcome, flux: Floats, finding: Finding | None) -> None:
    time = outcome.findings.time
    order = np.argsort(time)
    visits = np.split(order, 1 + np.flatnonzero(np.diff(time[order]) > _LONG_GAP))
    visits = visits if len(visits) <= _MOST_PANELS else [order]
    grid = cell.subgridspec(1, len(visits), width_ratios=[np.ptp(time[rows]) + 5 for rows in visits])
    panels: list[Axes] = []
    for rows, place in zip(visits, grid, strict=False):  # type: ignore[call-overload]
        axes = page.add_subplot(place, sharey=panels[0] if panels else None)
        _points(axes, time[rows], flux[rows], "0.35")
        if finding:
            events = finding.events.time[
                (finding.events.time >= time[rows[0]]) & (finding.events.time <= time[rows[-1]])
            ]
            axes.plot(
                events, np.full(len(events), 0.03), "^", color=RED, markersize=3, transform=axes.get_xaxis_transform()
            )
        axes.set_xlabel(f"Time ({time_label(outcome.time_offset, time[0])})")
        axes.tick_params(labelleft=not panels)
        axes.locator_params(axis="x", nbins=max(8 // len(visits), 2))
        panels.append(axes)
    others = ", and the other signals" * (len(outcome.candidates) > 1)
    panels[0].set(ylabel=_FLUX, title=f"Without the star's variability{others}")


def _draw_periodogram(axes: Axes, outcome: Outcome, number: int, period: float) -> None:
    findings = outcome.findings
    axes.plot(*findings.spectrum(number), color="0.25", linewidth=0.5)
    if period:
        axes.axvline(period, color=RED, alpha=0.3, linewidth=4, zorder=0)
    axes.set(xscale="log", xlim=(findings.shortest, findings.longest), xlabel="Period (days)", ylabel="Best snr")
    axes.set_title("Periodogram, without the signals that were found earlier" if outcome.candidates else "Periodogram")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _window(outcome: Outcome, finding: Finding, lag: float = 0.0) -> tuple[Floats, float, float]:
    """Hours from the nearest event `lag` days after a transit; how many to show on each side; and a bin's width."""
    seen = float(np.hypot(finding.duration, outcome.findings.exposure.min()))
    hours, reach = (
        24 * finding.planet.offsets(finding.on_time(outcome.findings.time) - lag),
        24 * min(3 * seen, finding.planet.period / 2),
    )
    return hours, reach, 2 * reach / np.clip(np.sum(np.abs(hours) < reach) // 4, 9, 35)


def _model(axes: Axes, outcome: Outcome, finding: Finding, reach: float, depth: float) -> None:
    hours = np.linspace(-reach, reach, 301)
    shape = finding.shape(finding.t0 + hours / 24, float(np.median(outcome.findings.exposure)))
    axes.plot(hours, -1e6 * depth * shape, color=RED, zorder=2.5)
    axes.set(xlim=(-reach, reach), ylabel=_FLUX)


def _draw_transit(axes: Axes, outcome: Outcome, finding: Finding, flux: Floats) -> None:
    hours, reach, width = _window(outcome, finding)
    rows = np.abs(hours) < reach
    _points(axes, hours[rows], flux[rows])
    draw_bins(axes, hours[rows], 1e6 * flux[rows], width, BLUE, "fitted with the signal")
    # A fit that assumes a dip draws a clean one even from noise, and one that does not takes part of a real dip.
    hours = 24 * finding.planet.offsets(finding.on_time(outcome.flat[0]))
    if (rows := np.abs(hours) < reach).any():
        axes.plot(*binned(hours[rows], 1e6 * outcome.flat[1, rows], width)[:2], "x", color="k", ms=3, label="star.flat")
    _model(axes, outcome, finding, reach, finding.depth)
    axes.set(xlabel="Hours from mid-transit", title="Folded" if finding.period else "The event")
    axes.legend(loc="lower right", fontsize=6.5)


def _blank(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", color=GREY, transform=axes.transAxes)


def _draw_halves(axes: Axes, outcome: Outcome, finding: Finding, flux: Floats) -> None:
    if not finding.period:
        return _blank(axes, "A single event has no odd and even transits")
    hours, reach, width = _window(outcome, finding)
    parity = np.rint((outcome.findings.time - finding.t0) / finding.period) % 2
    for half, (name, color) in enumerate((("even", BLUE), ("odd", ORANGE))):
        if (rows := (np.abs(hours) < reach) & (parity == half)).any():
            draw_bins(axes, hours[rows], 1e6 * flux[rows], 1.5 * width, color, name)
    _model(axes, outcome, finding, reach, finding.depth)
    axes.set(xlabel="Hours from mid-transit", title="Odd and even")
    axes.legend(loc="lower right")


def _draw_secondary(axes: Axes, outcome: Outcome, finding: Finding, flux: Floats) -> None:
    if not (found := secondary_phase(finding)):
        return _blank(axes, "No data cover a secondary eclipse")
    lag = float(finding.phases.time[found[0]])
    hours, reach, width = _window(outcome, finding, lag)
    rows = (np.abs(hours) < reach) & ~finding.planet.covers(outcome.findings.time)
    if rows.any():
        draw_bins(axes, hours[rows], 1e6 * flux[rows], width, BLUE)
    _model(axes, outcome, finding, reach, finding.phases.depth[found[0]])
    axes.set(xlabel=f"Hours from phase {lag / finding.period:.2f}", title="The likeliest secondary eclipse")


def _draw_place(axes: Axes, place: Centroid | None) -> None:
    if place is None:
        return _blank(axes, "The pixels do not show where the light is lost")
    aperture, image = place.star.stamp.aperture, 100 * place.stamp_image()
    most = np.nanmax(np.abs(image))
    mesh = axes.pcolormesh(np.arange(len(image.T)), np.arange(len(image)), image, cmap="PuOr_r", vmin=-most, vmax=most)
    axes.figure.colorbar(mesh, ax=axes, label="Share of the aperture's loss (%)")
    axes.add_collection(LineCollection(outline(aperture), colors=GREY, linewidths=0.6))
    axes.plot(*place.target[::-1], "*", color="white", markeredgecolor="black", markersize=10, label="target")
    axes.plot(*place.source[::-1], "x", color=BLUE, label="lost light, 3σ")
    sizes, turn = np.linalg.eigh(place.covariance[::-1, ::-1])
    angle, (across, along) = np.degrees(np.arctan2(turn[1, 0], turn[0, 0])), 6 * np.sqrt(sizes)
    axes.add_patch(Ellipse((place.source[1], place.source[0]), across, along, angle=angle, fill=False, color=BLUE))
    shown = np.vstack([np.argwhere(np.isfinite(image)), place.source])
    (bottom, left), (top, right) = shown.min(axis=0), shown.max(axis=0)
    axes.set(xlim=(left - 1, right + 1), ylim=(bottom - 1, top + 1), xlabel="Column", ylabel="Row", aspect="equal")
    axes.set_title("Difference image")
    axes.locator_params(integer=True)
    axes.legend(loc="upper right", bbox_to_anchor=(-0.22, 1))
