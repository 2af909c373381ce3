"""Turns the `aperture` option into the pixels that are summed, and warns of what lies in and around them."""

import numpy as np

from .._base.errors import InputError
from .._base.types import Bools, Floats
from .._base.warnings import warn
from .._io.header import number
from .._io.pixel_file import PixelFile
from .._io.target import Target
from . import aperture as apertures
from . import saturation
from .aperture import ApertureChoice
from .locate import LocatedTarget
from .photometry import Source, Stamp
from .scene import Peak, Scene
from .stars.psf_fit import PsfFit
from .steps import steps_for


def choose_stamp(
    aperture: ApertureChoice,
    scene: Scene,
    star: LocatedTarget,
    file: PixelFile,
    target: Target,
    psf_fit: PsfFit | None,
    noise: Floats,
) -> Stamp:
    """`noise` is each pixel's in half an hour."""
    limit = target.mission.saturation_limit(target.channel)
    plain = steps_for(target.mission).aperture(scene, star, psf_fit, noise, limit)
    saturated = bool(saturation.saturated_pixels(scene, limit, plain).any())
    kind = aperture.kind
    if kind == "pipeline" and not file.pipeline_aperture.any():
        warn("aperture_fallback", "the file has no pipeline aperture, so the automatic one is used")
        kind = "auto"
    if aperture.image is not None:
        mask = aperture.image
    elif aperture.file:
        mask = apertures.k2sff(aperture.file, target, scene.collected.shape, saturated)
    elif kind == "auto":
        mask = apertures.automatic(scene, star, True) if saturated else plain
    elif kind == "threshold":
        mask = _threshold_aperture(file, target, star)
    else:
        mask = {"all": scene.covered, "pipeline": file.pipeline_aperture}[kind]
    if not np.any(mask & scene.collected):
        raise InputError("the aperture has no pixels with data. Choose another, or use aperture='auto'")
    if holes := np.sum(mask & ~scene.collected):
        warn("nan_pixels", f"{holes} of the aperture's pixels are always NaN or zero, and are left out")
    mask = mask & scene.collected

    full = saturation.saturated_pixels(scene, limit, mask)
    padded = saturation.pad_columns(mask, full, scene.collected)
    if kind in ("custom", "pipeline", "threshold") and padded.sum() > mask.sum():
        warn(
            "aperture_extended",
            f"the star is saturated, so {padded.sum() - mask.sum()} pixels were added to hold its bleed trail",
        )
    stamp = Stamp(
        aperture=padded,
        aperture_name=f"k2sff_{apertures.k2sff_number(saturated)}" if aperture.file else kind,
        saturated=bool(full.any()),
        saturated_columns=tuple(np.flatnonzero(full.any(axis=0)).tolist()),
        trail_escapes=saturation.trail_escapes(full, scene.collected),
        contamination=max(apertures.contamination(scene, star, padded), float(star.forced)),
        center=star.center,
        nearby=tuple(_as_source(peak, star, target) for peak in star.others[:20]),
    )
    if crowding := number(file.headers.table, "CROWDSAP"):  # the target's share of the light
        stamp.contamination = max(stamp.contamination, 1 / crowding - 1)
    if stamp.trail_escapes:
        warn(
            "bleed_trail_lost",
            "the star is saturated and its bleed trail leaves the stamp. Light is lost there, "
            "so depths and amplitudes may be wrong, and PLD may remove real signals",
        )
    return stamp


def _threshold_aperture(file: PixelFile, target: Target, star: LocatedTarget) -> Bools:
    """From the cadences that lightkurve shows by default, so that it is the mask that its users have seen."""
    shown = file.quality & target.mission.named_bitmasks["default"] == 0
    shown &= np.isfinite(file.flux).any(axis=(1, 2))
    mask = apertures.above_threshold(file.flux[shown] if shown.any() else file.flux)
    if not mask[star.center]:
        row, column = star.center
        warn(
            "aperture_misses_target",
            f"the threshold aperture misses the target at row {row} and column {column} of the stamp, so this may be "
            "another star's light curve. Use aperture='auto'",
        )
    return mask


def _as_source(peak: Peak, star: LocatedTarget, target: Target) -> Source:
    row, column = map(float, peak.at)
    if target.magnitude is None or peak.height <= 0:
        return Source(row, column)
    return Source(row, column, round(target.magnitude - 2.5 * float(np.log10(peak.height / star.height)), 2))
