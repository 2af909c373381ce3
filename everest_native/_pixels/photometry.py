"""The aperture's pixels as time series: what the fit needs of one star, whatever its source."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.former_warnings import with_codes
from .._base.light_time import light_time
from .._base.limits import FEWEST_CADENCES
from .._base.missions import bits
from .._base.statistics import percentiles, sample_rows, white_noise
from .._base.timeline import Timeline, cadence_length, cadences_per_bin, repeats
from .._base.types import BitmaskLike, Bools, Floats, Ints
from .._base.warnings import CodedWarning, warn
from .._io.header import Header
from .._io.host import Host, host_from_header
from .._io.pixel_file import Headers
from .._io.target import Target
from .margin import Margin

# The bits that EVEREST adds to QUALITY.
BAD_BIT, NAN_BIT, OUTLIER_BIT, TRANSIT_BIT = bits(23), bits(24), bits(25), bits(27)
FOREIGN_BIT = bits(28)
MISSION_BITS = BAD_BIT - 1


@dataclass(frozen=True)
class Source:
    """Another star in or near the stamp. Row and column count from the stamp's first pixel."""

    row: float
    column: float
    magnitude: float | None = None
    id: int | None = None


@dataclass
class Stamp:
    """Where the pixels lie. Empty for a star that was given as a table of pixels."""

    aperture: Bools  # (rows, columns)
    aperture_name: str = "custom"
    frames: Floats | None = None  # (3, rows, columns): the first, middle and last good cadence
    saturated: bool = False
    saturated_columns: tuple[int, ...] = ()
    trail_escapes: bool = False
    contamination: float = 0.0  # the brightest other source at the aperture, over the target
    nearby: tuple[Source, ...] = ()
    survey_image: Floats | None = None  # the sky survey's view of the stamp
    center: tuple[int, int] | None = None  # row and column of the target's peak
    position: tuple[float, float] | None = None  # the target's row and column, where an exact WCS gives them
    crowding: float = math.nan  # the target's share of the aperture's light
    seen_crowding: float | None = None  # the same before the host's magnitude bounded it, if it did
    flux_fraction: float = 1.0  # the aperture's share of the target's light; 1 if unknown
    drift_scale: float = 0.0  # e-/s by which a TESS sector's usual drift and change of focus move that light

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "sway" in state:  # pickled by release 0.2.0
            self.drift_scale = vars(self).pop("sway")


@dataclass
class Photometry:
    target: Target
    time: Floats  # (n) days; finite and ascending
    cadn: Ints  # (n)
    numbered: bool  # whether cadn holds the mission's numbers
    quality: Ints  # (n) the mission's bits
    pixels: Floats  # (n, pixels) e-/s, background subtracted, saturated columns collapsed
    flux_err: Floats  # (n) of their sum
    bad: Bools  # (n)
    missing: Bools  # (n)
    stamp: Stamp
    headers: Headers = field(default_factory=lambda: Headers(Header(), Header(), Header()))
    warnings: list[CodedWarning] = field(default_factory=list)  # about the input; never changed in place
    path: Path | None = None
    screened: bool = False  # whether foreign light was sought, and `pixels` holds the corrections
    foreign: tuple[int, ...] = ()  # the rows that it spoils
    pointing: Floats | None = None  # (n, 3) TESS's shift in rows and columns, and change of log width
    target_image: Floats | None = None  # (pixels) each one's share of a blended target's own light
    margin: Margin | None = None  # None if the source had only the aperture's pixels
    host: Host = field(default_factory=Host)
    shown: Bools | None = None  # (n) the rows of `tpf.time`, if the star came from lightkurve
    column: str | None = None  # of the light curve that the one "pixel" was read from; None for true pixels
    in_electrons: bool = True  # a light curve's flux may be in any unit

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "host" not in state:  # pickled by release 0.3.0 or earlier
            self.host = host_from_header(self.headers.primary, self.target.mission)
        if "notes" in state:  # pickled by release 0.2.0 or earlier
            self.warnings = with_codes(vars(self).pop("notes"))
            for name in ("patch", "positions", "companions"):  # which were empty after the fit
                vars(self).pop(name, None)

    @cached_property
    def step(self) -> float:
        """Days from one cadence to the next."""
        return cadence_length(self.time)

    @cached_property
    def clock(self) -> Floats:
        """(n) Days by which stars without cadence numbers are matched: in TESS, the spacecraft's own."""
        target = self.target
        if not (target.mission.cutouts and target.position):
            return self.time
        return self.time - light_time(self.time, target.mission.time_offset, target.position)

    @property
    def bin(self) -> int:
        """How many cadences make about half an hour: 1, unless the cadence is short."""
        return cadences_per_bin(self.step)

    @property
    def has_pixels(self) -> bool:
        return self.column is None

    @property
    def flux_unit(self) -> str:
        """For astropy."""
        return "electron / s" if self.in_electrons else ""

    @property
    def usable(self) -> Bools:
        return ~(self.bad | self.missing)

    @property
    def places(self) -> Floats | None:
        """(pixels, 2) The row and column of each; None if they came as a plain table."""
        stamp = self.stamp
        places = np.argwhere(stamp.aperture).astype(float)
        full = [places[places[:, 1] == column].mean(axis=0) for column in stamp.saturated_columns]
        places = np.vstack([places[~np.isin(places[:, 1], stamp.saturated_columns)], *full])
        return places if len(stamp.aperture) > 1 and len(places) == self.pixels.shape[1] else None

    @property
    def limb_darkening(self) -> tuple[float, float]:
        """The host's, or else the Sun's in the mission's band."""
        return self.host.limb_darkening or self.target.mission.limb_darkening

    @property
    def label(self) -> str:
        """For messages."""
        unnamed = "the given pixels" if self.has_pixels else "the light curve"
        return str(self.path) if self.path else self.target.name if self.target.key else unnamed


def flag_bad(quality: Ints, time: Floats, target: Target, bitmask: BitmaskLike) -> Bools:
    """The cadences that the mission's flags, or their times, keep out of the fit."""
    mission = target.mission
    if isinstance(bitmask, str):
        bitmask = mission.named_bitmasks[bitmask]
    elif bitmask is None:
        bitmask = target.bad_bits
        for number in (n for n in range(1, 23) if bits(n) & mission.cosmic_ray_bits):
            share = np.count_nonzero(quality & bits(number)) / len(quality)
            if share > 0.3:
                bitmask &= ~bits(number)
                warn(
                    "cosmic_ray_flag_ignored",
                    f"the cosmic ray flag, QUALITY bit {number}, is set on {share:.0%} of the cadences, as in "
                    "large stamps. It is ignored, and hits in the aperture are clipped as outliers",
                )
    bad: Bools = (quality & bitmask > 0) | repeats(time)
    if target.season is not None and target.season in mission.unsettled_until:
        bad |= time < mission.unsettled_until[target.season]
    return bad


def empty_frames(pixels: Floats) -> Bools:
    """(n) The cadences at which every one of `pixels` (n, ...) is NaN or zero."""
    flat = pixels.reshape(len(pixels), -1)
    empty = np.ones(len(flat), bool)
    for part in (flat[:, :: max(1, flat.shape[1] // 4)], flat):  # a few pixels settle nearly every frame
        values = part[empty]
        empty[empty] = ~np.any(np.isfinite(values) & (values != 0), axis=1)
    if empty.all():
        raise InputError(
            "the flux is all zero or NaN, so there is nothing to measure. Check that this is the right file"
        )
    return empty


def check_usable(usable: Bools) -> None:
    if usable.sum() < FEWEST_CADENCES:
        raise InputError(
            f"too few cadences are usable: {usable.sum()} of {len(usable)}, and at least {FEWEST_CADENCES} are "
            "needed. The rest lack data or have QUALITY flags, of which quality_bitmask= can mask fewer"
        )


def steady_pixels(pixels: Floats, usable: Bools) -> Bools:
    """Which of `pixels` (n, p) to keep.

    A sum that gains and loses a pixel jumps, so a pixel that is NaN at times costs either itself or
    those cadences. It goes if the share of cadences is larger than its share of the light.
    """
    gaps = ~np.isfinite(pixels[usable])
    if not gaps.any():
        return np.ones(pixels.shape[1], bool)
    light = np.abs(percentiles(pixels[sample_rows(usable)], 50)[0])
    keep: Bools = gaps.mean(axis=0) <= np.clip(light / max(light.sum(), 1e-300), 0.005, 0.5)
    if not keep.any():
        keep = gaps.mean(axis=0) == gaps.mean(axis=0).min()
    if not keep.all():
        warn(
            "nan_pixels",
            f"{np.sum(~keep)} of the aperture's pixels are NaN for part or all of the time, and are left out",
        )
    lost = gaps[:, keep].any(axis=1).sum()
    if lost:
        warn("nan_cadences", f"{lost} cadences have NaN in some of the aperture's pixels, and are flagged as missing")
    return keep


def summed_error(errors: Floats | None, flux: Floats, usable: Bools) -> Floats:
    """(n) The error of the flux, from `errors` (n, p), with unusable ones replaced."""
    if errors is not None:
        errors = np.where((errors > 0) & (errors < 1e30), errors, np.nan)
        gaps = np.isnan(errors)
        typical = percentiles(errors[sample_rows(usable)], 50)[0] if gaps.any() else np.ones(1)
        if typical.any():
            if gaps[usable].any():
                count = gaps[usable].any(axis=1).sum()
                warn(
                    "errors_replaced", f"{count} cadences have NaN or zero errors, so the median error is used for them"
                )
            typical[typical == 0] = np.median(typical[typical > 0])
            total: Floats = np.sqrt(np.sum(np.where(gaps, typical, errors) ** 2, axis=1))
            return total
    good = flux[usable]
    noise = max(float(white_noise(good)), 1e-7 * abs(float(np.median(good))))
    warn(
        "errors_estimated",
        f"the flux errors are all zero, NaN or absent, so they are estimated from the scatter: {noise:.3g}",
    )
    return np.full(len(flux), noise)


def assemble(
    target: Target,
    timeline: Timeline,
    quality: Ints,
    pixels: Floats,
    errors: Floats | None,
    bad: Bools,
    stamp: Stamp,
) -> Photometry:
    """The last checks, which are the same for files and arrays. `pixels` is NaN where there are no data."""
    missing = timeline.undated | ~np.all(np.abs(pixels) < 1e30, axis=1)
    usable = ~(bad | missing)
    check_usable(usable)
    pixels[missing] = np.nan
    flux = pixels.sum(axis=1)
    flux_err = summed_error(errors, flux, usable)
    flux_err[missing] = np.nan
    level, noise = np.median(flux[usable]), np.median(flux_err[usable])
    if level <= 0:
        raise InputError(
            f"there is no star in the aperture: its median flux is {level:.3g}. Choose another aperture, "
            "or check the background subtraction"
        )
    if level <= 5 * noise:
        warn(
            "faint_star",
            f"the star's flux is only {level / noise:.1f} times its noise. Its own pixels are left out of the fit, "
            "since they would remove its signal",
        )
    elif low := np.sum(flux[usable] < 2 * noise):
        warn(
            "flux_near_zero",
            f"the flux is near or below zero at {low} cadences, which are left out of the fit as outliers",
        )
    return Photometry(
        target, timeline.time, timeline.cadn, timeline.numbered, quality & MISSION_BITS,
        np.ascontiguousarray(pixels), flux_err, bad & ~missing, missing, stamp,
    )  # fmt: skip
