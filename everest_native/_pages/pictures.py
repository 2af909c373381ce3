"""Small pictures of light curves, as plain values. matplotlib would take longer over one than a TESS fit does."""

import base64
import io
import math
from typing import Any

import numpy as np

from .._base.timeline import time_label
from .._base.types import Floats
from .._result.good import good_rows
from .._result.record import Record
from .._search.findings import Finding, Findings

Picture = dict[str, Any]  # "png", its "size", the limits "x" and "y", their "labels", and perhaps a "line"

_CURVE, _FOLD, _THUMBNAIL = (480, 90), (200, 90), (120, 24)  # pixels


def _means(x: Floats, y: Floats, width: float) -> tuple[Floats, Floats]:
    _, bins, counts = np.unique(np.floor(x / width), return_inverse=True, return_counts=True)
    return np.bincount(bins, x) / counts, np.bincount(bins, y) / counts


def _picture(x: Floats, y: Floats, size: tuple[int, int], labels: tuple[str, str] = ("", "")) -> Picture:
    """The highest few points may be cosmic rays, and are left out. Every dip is shown."""
    from PIL import Image

    low, high = float(y.min()), float(np.quantile(y, 0.998))
    margin = 0.06 * (high - low) or 1.0
    limits = [[float(x.min()), float(x.max()) + 1e-6], [low - margin, high + margin]]
    columns, rows = (
        ((each - a) / (b - a) * n).astype(int) for each, (a, b), n in zip((x, y), limits, size, strict=True)
    )
    paper = np.ones(size[::-1], bool)
    paper[size[1] - 1 - rows[rows < size[1]], columns[rows < size[1]].clip(max=size[0] - 1)] = False
    Image.fromarray(paper).save(stream := io.BytesIO(), "png")
    png = base64.b64encode(stream.getvalue()).decode()
    return {"png": png, "size": list(size), "x": limits[0], "y": limits[1], "labels": list(labels)}


def curve_pictures(record: Record) -> dict[str, Picture]:
    """Of the good rows in half hours: "flux", its "thumbnail", and "raw" if there are pixels."""
    star, rows = record.photometry, good_rows(record)
    if rows.sum() < 2:
        return {}
    axis, found = f"Time ({time_label(star.target.mission.time_offset, star.time[0])})", {}
    for name, flux in {"raw": star.pixels.sum(axis=1), "flux": record.flux}.items():
        time, change = star.time[rows], 100 * (flux[rows] / np.median(flux[rows]) - 1)
        time, change = _means(time, change, star.bin * star.step) if star.bin > 1 else (time, change)
        if name == "flux" or star.has_pixels:
            found[name] = _picture(time, change, _CURVE, (axis, "Raw (%)" if name == "raw" else "Flux (%)"))
    return found | {"thumbnail": _picture(time, change, _THUMBNAIL)}


def fold_picture(findings: Findings, finding: Finding) -> Picture | None:
    """The signal without the star's variability and the other signals, and its model."""
    exposure = float(np.median(findings.exposure))
    reach = min(3 * math.hypot(finding.duration, exposure), finding.planet.period / 2)
    offsets = finding.planet.offsets(finding.on_time(findings.time))
    if (rows := np.abs(offsets) < reach).sum() < 2:
        return None
    change: Floats = (findings.residual - findings.dips(finding))[rows]
    offsets = offsets[rows]
    if len(offsets) > 2 * _FOLD[0]:
        offsets, change = _means(offsets, change, reach / _FOLD[0])
    days = np.linspace(offsets.min(), offsets.max(), 61)
    model = -finding.depth * finding.shape(finding.t0 + days, exposure)
    picture = _picture(24 * offsets, 100 * change, _FOLD, ("Hours from mid-transit", "Flux (%)"))
    return picture | {"line": [float(f"{each:.3g}") for each in 100 * model]}


def ticks(limits: list[float], most: int) -> list[tuple[float, str]]:
    """Round values: how far along the axis each lies, from 0 to 1, and its label."""
    low, high = limits
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(factor * power for factor in (1, 2, 5, 10) if (high - low) / (factor * power) <= most)
    values = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return [((each - low) / (high - low), f"{each:.10g}") for each in values]
