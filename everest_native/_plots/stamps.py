"""Images of the stamp, with the aperture, saturated columns and nearby sources."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from .._base.types import Bools, Floats
from .._pixels.photometry import Photometry, Stamp
from .figure import BLUE, ORANGE, RED

_SURVEY = "Sky survey"  # its units are unknown
_MOST_LABELS = 6  # more would hide the stars
_MOST_VECTOR_PIXELS = 400  # older matplotlib garbles a PDF image of 16 shades or fewer, as a small stamp may be


def images_of(stamp: Stamp) -> list[tuple[str, Floats]]:
    images = []
    if stamp.frames is not None:
        images += list(zip(("First cadence", "Middle cadence", "Last cadence"), stamp.frames, strict=True))
    if stamp.survey_image is not None:
        images.append((_SURVEY, stamp.survey_image[::-1]))  # stored with its top row first
    return images


def outline(mask: Bools) -> list[list[tuple[float, float]]]:
    """The pixel edges between the mask and the rest, as pairs of (column, row)."""
    padded = np.pad(mask, 1)
    level = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1]) - 0.5
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1]) - 0.5
    return [[(x, y), (x + 1, y)] for y, x in level] + [[(x, y), (x, y + 1)] for y, x in upright]


def _stretch(image: Floats) -> Callable[[Floats], Floats]:
    """To the range from 0 to 1, and near logarithmic, so that stars five magnitudes fainter show."""
    known = image[np.isfinite(image)]
    if not known.size or known.max() == known.min():
        return lambda values: np.where(np.isfinite(values), 0.0, np.nan)
    floor = np.percentile(known, 10)

    def stretched(values: Floats) -> Floats:
        scaled: Floats = np.clip((values - floor) / (known.max() - floor or 1), 0, 1)
        return scaled if known.max() < 5 * floor else np.arcsinh(300 * scaled) / np.arcsinh(300)

    return stretched


def _add_scale(axes: Axes, shades: ScalarMappable, image: Floats, unit: str) -> None:
    """A colour bar with round values, far enough apart to be read."""
    known, stretch = image[np.isfinite(image)], _stretch(image)
    if not known.size or known.max() == known.min():
        return
    values = np.asarray(MaxNLocator(3).tick_values(known.min(), known.max()))
    if known.max() > max(5 * np.percentile(known, 10), 0):
        values = 10 ** (np.floor(np.log10(known.max())) - np.arange(3, -1, -1))
    places = stretch(values)
    shown = (values <= known.max()) & (np.diff(places, prepend=0) > 0.06)
    bar = axes.figure.colorbar(shades, cax=axes.inset_axes((1.04, 0, 0.06, 1)))
    bar.set_ticks(places[shown].tolist(), labels=[f"{value:,.6g}" for value in values[shown]], fontsize=6)
    bar.ax.set_ylim(0, 1)
    bar.ax.set_title(unit, fontsize=6)


def draw_stamp(axes: Axes, star: Photometry, title: str, image: Floats) -> None:
    stamp = star.stamp
    rows, columns = stamp.aperture.shape
    extent = (-0.5, columns - 0.5, -0.5, rows - 0.5)
    axes.set_facecolor("#fdf3d9")  # shows through pixels that were not collected
    shades: dict[str, Any] = {"cmap": "Greys", "vmin": 0, "vmax": 1.15}
    stretched = _stretch(image)(image)
    if image.size > _MOST_VECTOR_PIXELS:
        drawn: ScalarMappable = axes.imshow(stretched, origin="lower", extent=extent, interpolation="none", **shades)
    else:
        x, y = np.linspace(*extent[:2], image.shape[1] + 1), np.linspace(*extent[2:], image.shape[0] + 1)
        drawn = axes.pcolormesh(x, y, stretched, edgecolors="face", linewidth=0.1, **shades)
    _add_scale(axes, drawn, image, "" if title == _SURVEY else "e⁻/s")
    axes.set_aspect("equal" if 1 / 3 < rows / columns < 3 else "auto")  # or a long bleed trail would be a thread
    # Over the frame, with which it coincides where the aperture reaches the stamp's edge.
    edges = LineCollection(outline(stamp.aperture), colors=RED, capstyle="projecting", clip_on=False, zorder=2.6)
    axes.add_collection(edges)
    full = stamp.aperture & np.isin(np.arange(columns), stamp.saturated_columns)
    axes.plot(*np.nonzero(full)[::-1], "|", color=ORANGE, markersize=3, label="saturated")
    others = [
        source
        for source in stamp.nearby
        if source.id is None or source.id != star.target.id
        if extent[0] <= source.column <= extent[1] and extent[2] <= source.row <= extent[3]
    ]
    others.sort(key=lambda source: np.inf if source.magnitude is None else source.magnitude)
    axes.plot([s.column for s in others], [s.row for s in others], "o", color=BLUE, fillstyle="none", label="sources")
    for source in others[:_MOST_LABELS]:
        if source.magnitude is not None:
            # Above or below the source, whichever is further from the target but still on the stamp.
            upward = source.row < 0.12 * rows or rows / 2 <= source.row < 0.8 * rows
            axes.annotate(
                f"{source.magnitude:.1f}", (source.column, source.row), (0, 7 if upward else -7),
                textcoords="offset points", ha="right" if source.column > 0.8 * columns else "center",
                va="center", color=BLUE, fontsize=6,
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            )  # fmt: skip
    axes.set(xlim=extent[:2], ylim=extent[2:], title=title, xlabel="Column", ylabel="Row")
    axes.locator_params(integer=True, nbins=4, min_n_ticks=1)
