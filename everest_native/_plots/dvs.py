"""The data validation summary: pages that show how one star's fit came about."""

import math
import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._result.record import Record
from .curves import curves_of, draw_curves, draw_flat, heading, ppm
from .figure import GREEN, GREY, RED, house_style, new_figure, plain
from .folding import draw_fold, known_folds
from .response import draw_response
from .stamps import draw_stamp, images_of
from .tuning import draw_cdpp, draw_lambdas, draw_validation

# Inches. The page fits on both A4 and US Letter.
_WIDTH, _HEIGHT = 8.27, 11.0
_MARGIN = 0.35
_LEFT = 0.95  # of the panels, which leaves room for their labels
_LINE = 0.145
_CHARACTERS = 132  # on a line
_SEGMENTS_BESIDE_CDPP = 3
_SEGMENTS_IN_A_ROW = 4
_MOST_SIGNALS = 3


class _Pages:
    """Hands out room from the top down, and starts a page when one is full."""

    def __init__(self, title: str) -> None:
        self.figures: list[Figure] = []
        self._title = title
        self._top = 0.0

    def need(self, height: float) -> None:
        if self._top - height < _MARGIN:
            page = new_figure(_WIDTH, _HEIGHT)
            page.set_layout_engine("none")
            self.figures.append(page)
            self._top = _HEIGHT - _MARGIN
            page.text(_MARGIN / _WIDTH, self._top / _HEIGHT, self._title, va="top", fontsize=12, fontweight="bold")
            self._top -= 0.27

    def write(self, text: str, color: str = "black") -> None:
        for line in textwrap.wrap(plain(text), _CHARACTERS, subsequent_indent="    ", break_on_hyphens=False):
            self.need(_LINE)
            self.figures[-1].text(_MARGIN / _WIDTH, (self._top - 0.1) / _HEIGHT, line, color=color, fontsize=7.5)
            self._top -= _LINE

    def row(self, height: float, shares: Sequence[float] = (1,), below: float = 0.4, gap: float = 0.55) -> list[Axes]:
        """Panels side by side, with room above for their titles and `below` for their labels."""
        self.need(0.2 + height + below)
        bottom, left = self._top - 0.2 - height, _LEFT
        room = _WIDTH - _MARGIN - _LEFT - gap * (len(shares) - 1)
        panels = []
        for share in shares:
            width = room * share / sum(shares)
            panels.append(
                self.figures[-1].add_axes((left / _WIDTH, bottom / _HEIGHT, width / _WIDTH, height / _HEIGHT))
            )
            left += width + gap
        self._top = bottom - below
        return panels


def _facts(record: Record) -> list[str]:
    star = record.photometry
    white, amplitude, timescale = record.kernel_params
    minutes = 1440 * star.step
    lines = [
        f"{record.model} of order {len(record.lam[0])}; neighbours: {len(record.neighbors)}; "
        f"segments: {len(record.breakpoints)}; {len(star.time):,} cadences of {minutes:.3g} min, "
        f"{len(record.nanmask):,} without data; {star.stamp.aperture.sum()} pixels ({star.stamp.aperture_name})"
        + (f"; {star.stamp.crowding:.0%} of their light is the target's" if star.stamp.crowding >= 0 else ""),
        f"CDPP: raw {ppm(record.cdppr)}, de-trended {ppm(record.cdpp)}. "
        f"Held-out scatter about the GP: {ppm(record.cdppv)}. "
        "Depth kept of a shallow transit that is not masked: "
        + (f"{record.depth_kept:.0%}" if math.isfinite(record.depth_kept) else "unknown"),
    ]
    if math.isfinite(timescale):
        lines.append(f"GP: amplitude {amplitude:.4g} e⁻/s, timescale {timescale:.3g} d, white noise {white:.3g} e⁻/s")
    if record.cbv is None or not record.cbv_num:
        lines[-1] += ". No CBV correction: fcor equals flux"
    if record.joint:
        periodic = (
            f"harmonics of a period of {record.joint.period:.6g} d" if record.joint.period else "no periodic terms"
        )
        lines.append(f"Joint fit: errors scaled by {record.joint.noise_scale:.3g}, {periodic}")
    lines += _safeguards(record)
    return lines + ([f"File: {star.path.name}"] if star.path else [])


def _safeguards(record: Record) -> list[str]:
    guard = record.guard
    if guard is None:
        return ["Fitted without safeguards: signals and slow trends may differ from those in the raw flux"]
    trends = "slow trends are checked against the motion" if guard.drift is None else "the drift is fitted first"
    if not record.leaked:
        return [f"Safeguards: {trends}, and nothing else is changed"]
    changed = [f"{s}, from {s.kept_unguarded:.2f} to {s.kept:.2f}" for s in guard.signals[:_MOST_SIGNALS]]
    cure = "a signal was protected by " + (
        "removing it from the regressors" if guard.own_pixels else "a fit without the star's own pixels"
    )
    if guard.own_pixels and not record.has_projections:
        cure = "eclipses or fast periodic signals were kept out of the fit"
    return [
        f"Safeguards: {trends}, and {cure}"
        + "".join(f"; {'share kept of ' * (i == 0)}{text}" for i, text in enumerate(changed))
    ]


def _add_curves(pages: _Pages, record: Record) -> None:
    count = len(curves_of(record))
    height = 0.85 if count == 2 else 0.6
    pages.need(count * (height + 0.25) + 1.7)
    panels = [pages.row(height, below=0.05)[0] for _ in range(count)]
    draw_curves(panels, record)
    panels[-1].set_xlabel("")
    panels[-1].tick_params(labelbottom=False)
    draw_flat(pages.row(1.1)[0], record)


def _add_stamps(pages: _Pages, record: Record) -> None:
    star, images = record.photometry, images_of(record.photometry.stamp)
    if not images:
        pages.write("No image of the stamp is stored with this light curve.", GREY)
        return
    away = [signal for signal in (record.guard.signals if record.guard else ()) if math.isfinite(signal.row)]
    pages.need(1.6 + _LINE)
    *panels, spare = pages.row(1.05, [*[1] * len(images), 1e-3], below=0.35, gap=0.7)
    spare.remove()  # it only makes room for the last colour bar
    for axes, (title, image) in zip(panels, images, strict=True):
        draw_stamp(axes, star, title, image)
        axes.set_ylabel("Row" * (axes is panels[0]))
        axes.plot([s.column for s in away], [s.row for s in away], "x", color=GREEN, markersize=7, markeredgewidth=1.5)
    key = "Red: the aperture. Blue: other known sources, with their magnitudes."
    if away:
        key += " Green cross: where a signal comes from."
    if star.stamp.saturated:
        columns = ", ".join(map(str, star.stamp.saturated_columns)) or "not recorded"
        key += f" Orange: saturated columns ({columns})."
    pages.write(key, GREY)


def _add_tuning(pages: _Pages, record: Record) -> list[Axes]:
    """Returns the panels for the segments' validation curves, if those fit beside the CDPP."""
    segments = len(record.lam)
    pages.need(1.85 + _LINE)
    if record.validation is not None and segments <= _SEGMENTS_BESIDE_CDPP:
        *panels, bars, last = pages.row(1.25, [3 / segments] * segments + [1.2, 1.8], gap=0.4)
    else:
        panels, (first, bars, last) = [], pages.row(1.25, [3, 1.2, 1.8], gap=0.4)
        draw_lambdas(first, record)
    draw_cdpp(bars, record)
    draw_response(last, record)
    return panels


def _add_validation(pages: _Pages, record: Record, ready: list[Axes]) -> None:
    if record.validation is None:
        pages.write("No cross-validation curves are stored with this light curve.", GREY)
        return
    segments = len(record.lam)
    panels = list(ready)
    if not ready:  # keep the panels and their key on one page
        pages.need(min(math.ceil(segments / _SEGMENTS_IN_A_ROW), 8) * 1.22 + _LINE)
    while len(panels) < segments:
        panels += pages.row(0.8, [1] * _SEGMENTS_IN_A_ROW, below=0.22, gap=0.45)
    for segment, axes in enumerate(panels):
        if segment >= segments:
            axes.remove()
            continue
        draw_validation(axes, record, record.validation, segment)
        axes.set(xlabel="log₁₀ λ" if ready else "", ylabel="" if segment % _SEGMENTS_IN_A_ROW else "Scatter (ppm)")
    orders = ", ".join(f"{n + 1} {color}" for n, color in enumerate(("blue", "orange", "green")[: len(record.lam[0])]))
    pages.write(
        f"Scatter of held-out data against log₁₀ λ (order {orders}): mean and range of the folds. Dots: the chosen λ.",
        GREY,
    )


def _add_folds(pages: _Pages, record: Record) -> None:
    folds = known_folds(record)
    for first in range(0, len(folds), 2):
        pair = folds[first : first + 2]
        for axes, fold in zip(pages.row(1.15, [1] * len(pair), below=0.33, gap=0.85), pair, strict=True):
            draw_fold(axes, record, fold)


def dvs_pages(record: Record) -> list[Figure]:
    with house_style():
        pages = _Pages(heading(record))
        for line in _facts(record):
            pages.write(line)
        for warning in record.warnings:
            pages.write(f"Warning: {warning}", RED)
        _add_curves(pages, record)
        _add_stamps(pages, record)
        beside = _add_tuning(pages, record)
        _add_validation(pages, record, beside)
        _add_folds(pages, record)
    return pages.figures
