"""Makes and saves figures without pyplot, so without a display or a backend."""

import functools
import io
import threading
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, image, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._base.atomic import replacing
from .._base.convert import as_path
from .._base.errors import InputError
from .._base.types import PathLike
from .._io.fits_reader import peek
from .._version import __version__

# These differ in lightness as well as in hue, for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#c4211c"
GREY = "0.45"

_FORMATS = ("pdf", "png", "svg", "eps", "jpg", "jpeg")
PAGE_FORMATS = ("pdf", "png")
_DPI = 150  # of images, and of the clouds of points inside vector files
_STYLE: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handletextpad": 0.3,
    "legend.columnspacing": 1.0,
    "lines.linewidth": 1.0,
    "text.parse_math": False,  # a $ in a name is a dollar
    "pdf.fonttype": 42,  # text can be searched and copied
}
# rcParams belong to the process. A thread that came in second would save our style as the user's, and restore that.
_STYLE_LOCK = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings in place of the user's, whose LaTeX or font sizes would break the page."""
    with _STYLE_LOCK, style.context(["default", _STYLE]):
        yield


@functools.cache
def _glyphs() -> Container[int]:
    return font_manager.get_font(str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))).get_charmap()


def plain(text: object) -> str:
    """One line in which control characters, and those that the font lacks, are spelt out as escapes."""
    return "".join(c if c.isprintable() and ord(c) in _glyphs() else ascii(c)[1:-1] for c in str(text))


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches that pyplot does not know of, and that needs no closing."""
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def check_not_fits(path: Path) -> None:
    if peek(path):
        raise InputError(f"{path}: this is a FITS file, which only a light curve may replace. Write to another name")


def checked_format(path: Path, formats: Sequence[str] = _FORMATS) -> str:
    """The format that the name asks for, if a figure may be written there. Without an ending, the first."""
    check_not_fits(path)
    kind = path.suffix[1:].lower() or formats[0]
    if kind not in formats:
        raise InputError(f"{path}: the name of this figure must end in {' or '.join(f'.{f}' for f in formats)}")
    return kind


def save(figure: Figure, path: PathLike) -> None:
    """Write the figure in the format that the name ends in. The file appears whole or not at all."""
    path = as_path(path)
    kind = checked_format(path)
    with house_style(), replacing(path) as stream:
        figure.savefig(stream, format=kind, dpi=_DPI, metadata=_pdf_metadata() if kind == "pdf" else None)


class Pages:
    """A report that was not saved. As the last value of a notebook's cell, it is shown there."""

    def __init__(self, figures: Sequence[Figure]) -> None:
        self.figures = list(figures)

    def __repr__(self) -> str:
        return f"<{len(self.figures)} page{'s' * (len(self.figures) != 1)}: shown in a notebook. Give a path to save>"

    def _repr_png_(self) -> bytes:
        with house_style():
            image.imsave(stream := io.BytesIO(), np.vstack([*map(_rendered, self.figures)]), format="png", dpi=_DPI)
        return stream.getvalue()


def save_or_show(draw: Callable[[], Sequence[Figure]], path: PathLike | None) -> Path | Pages:
    if path is None:
        return Pages(draw())
    checked_format(as_path(path), PAGE_FORMATS)  # before the work of drawing
    save_pages(draw(), as_path(path))
    return as_path(path)


def save_pages(pages: Sequence[Figure], path: Path) -> None:
    """A PDF of these pages, or one PNG with each below the one before."""
    kind = checked_format(path, PAGE_FORMATS)
    with house_style(), replacing(path) as stream:
        if kind == "png":
            stream.write(Pages(pages)._repr_png_())
            return
        with PdfPages(stream, metadata=_pdf_metadata()) as document:
            for page in pages:
                document.savefig(page, dpi=_DPI)


def _rendered(page: Figure) -> NDArray[np.uint8]:
    """(rows, columns, RGBA)"""
    page.set_dpi(_DPI)
    canvas = FigureCanvasAgg(page)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def _pdf_metadata() -> dict[str, Any]:
    return {"Creator": f"everest-native {__version__}", "CreationDate": None}  # equal input, equal bytes


def present(draw: Callable[[Figure], None], width: float, height: float, path: PathLike | None) -> Figure:
    """Draw a figure and save it at `path`; without one, hand it to pyplot for the user to show."""
    with _STYLE_LOCK:  # the new figure takes the user's settings, not those that another thread has put in
        if path is None:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=(width, height), layout="constrained")
        else:
            checked_format(as_path(path))  # before the work of drawing
            figure = new_figure(width, height)
    with house_style():
        draw(figure)
    if path is not None:
        save(figure, path)
    return figure


def given_axes(ax: object) -> list[Axes]:
    """The `ax` argument: one Axes, or a list or array of them."""
    panels: list[Any] = list(np.ravel(np.array(ax, object))) if isinstance(ax, list | tuple | np.ndarray) else [ax]
    if not panels or not all(isinstance(axes, Axes) for axes in panels):
        raise InputError(f"ax is a {type(ax).__name__}, but must be a matplotlib Axes, or a list of them")
    return panels


def present_on(panels: list[Axes], draw: Callable[[], None], path: PathLike | None) -> Figure:
    """Draw on the user's axes, and save their whole figure at `path` if there is one."""
    if path is not None:
        checked_format(as_path(path))
    with house_style():
        draw()
    figure: Figure = panels[0].figure.figure  # the second step leads from a subfigure to the whole
    if path is not None:
        save(figure, path)
    return figure


def set_limits(axes: Axes, x: tuple[float, float] | None = None, y: tuple[float, float] | None = None) -> None:
    """These limits, widened to keep in view whatever the axes hold already."""
    if x is not None:
        ends = (*x, *axes.get_xlim()) if np.isfinite(axes.dataLim.intervalx).all() else x
        axes.set_xlim(min(ends), max(ends))
    if y is not None:
        ends = (*y, *axes.get_ylim()) if np.isfinite(axes.dataLim.intervaly).all() else y
        axes.set_ylim(min(ends), max(ends))
