"""Says whose each of the safeguards' signals is, and what became of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.statistics import percentiles, sample_rows
from .._base.types import Floats
from .._base.warnings import warn
from .._pixels.photometry import Photometry
from .._result.guard import Signal, percent

_SIGNIFICANT = 2.5  # times the length of an image's error, which is about what noise alone gives
_SIGNIFICANT_EVENT = 20.0  # a few rows do not average the motion out: lone simulated stars reach 14
_LEAST_CHANGE = 0.05  # as a length; a tenth of a pixel's shift, or a few per cent of error in the sky
_CORE = 1.5  # pixels: the nine around a peak
_SHIFTED = 0.3  # pixels; less may be a wrong sky level, which widens an image but hardly moves it
_APART = 1.0  # pixels; the nine around the target's peak cannot pull its own centroid that far


def attribute(star: Photometry, found: Sequence[dict[str, Any]], safe_fit: bool) -> tuple[Signal, ...]:
    """The core's signals that have a period or a time, strongest first, each with its warnings."""
    found = sorted((each for each in found if each["period"] or each["time"]), key=lambda each: -abs(each["amplitude"]))
    if not found:
        return ()
    usual = percentiles(star.pixels[sample_rows(star.usable)], 50)[0]
    signals = tuple(_located(star, each, usual / usual.sum()) for each in found)
    for signal, each in zip(signals, found, strict=True):
        if each["harmed"]:
            warn(
                "signal_altered",
                f"{signal} in the raw flux is {percent(abs(signal.amplitude) * signal.kept)} in the de-trended flux. "
                "PLD has mistaken part of it for the spacecraft's motion. If it is real, take its size from fraw",
            )
    if safe_fit:
        worst = max(signals, key=lambda signal: abs(signal.amplitude * (1 - signal.kept_unguarded)))
        warn(
            "own_pixels_dropped",
            f"the target's own pixels were left out of the fit, to protect {worst}. With them, it had "
            f"{percent(worst.kept_unguarded)} of its true size. The light curve is noisier",
        )
    return signals


def _located(star: Photometry, found: dict[str, Any], usual: Floats) -> Signal:
    signal = Signal(
        found["amplitude"], found["period"] or math.nan, found["time"] or math.nan, found["kept"],
        found["kept_unguarded"], math.nan, math.nan,
    )  # fmt: skip
    image, places = found["image"], star.places
    significant = _SIGNIFICANT if signal.period > 0 else _SIGNIFICANT_EVENT
    if np.linalg.norm(image - usual) < max(significant * found["image_error"], _LEAST_CHANGE):
        return signal
    if places is None:
        if image[usual.argmax()] < image.max() / 2:
            warn(
                "signal_off_target",
                f"{signal} is strongest in pixel {image.argmax()}, and the aperture's light in pixel {usual.argmax()}. "
                "It is probably another star's",
            )
        return signal
    source = _centroid(image, places, places[image.argmax()])
    target = _centroid(usual, places, np.array(star.stamp.center or places[usual.argmax()]))
    distance = float(np.hypot(*(source - target)))
    flare = not signal.is_wave and signal.amplitude > 0  # so near the target, it may be a pixel that a cosmic ray hit
    if not distance > (_APART if flare else _SHIFTED):
        if signal.amplitude < 0:
            warn(
                "eclipse_offset",
                f"the difference image of {signal} is offset from the aperture's light, so the target is blended and "
                "the eclipses may be another star's. Compare their depth in another aperture",
            )
        return signal
    verdict = "It is probably another star's" if distance > _APART else "It may be the target's, or a blended star's"
    warn(
        "signal_off_target",
        f"{signal} comes from row {source[0]:.1f} and column {source[1]:.1f} of the stamp, {distance:.1f} pixels "
        f"from the target. {verdict}",
    )
    return signal._replace(row=float(source[0]), column=float(source[1]))


def _centroid(image: Floats, places: Floats, peak: Floats) -> Floats:
    weights = np.maximum(image, 0) * (np.hypot(*(places - peak).T) <= _CORE)
    centroid: Floats = weights @ places / weights.sum() if weights.any() else peak
    return centroid
