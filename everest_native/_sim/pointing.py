"""The spacecraft's clock, attitude and flags, and how they look from one star's place on the detector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .instruments import MODULES
from .scene import Array, Field, Star, Stream

# Roll is in pixels of motion at this distance from the boresight, in module widths: that of module 22.
_REFERENCE_RADIUS = 5**0.5
_MODULE_WIDTH = 2600.0  # pixels, centre to centre
_FIRING_SPACING = 12  # long cadences between chances to fire the thrusters
_FIRING_LENGTH = 0.1  # long cadences
_SMEAR_SAMPLES = 16


@dataclass(frozen=True)
class Timeline:
    """What is the same for every star. Arrays have one value per cadence unless noted."""

    clock: Array  # mid-cadence in days, before the barycentric correction
    cadence: NDArray[np.int32]
    progress: Array  # 0 at the start of the season, 1 at its end
    quality: NDArray[np.int32]
    no_time: NDArray[np.bool_]
    no_flux: NDArray[np.bool_]
    roll: Array  # pixels at the reference radius, averaged over the cadence
    jitter: Array  # (cadences, 2): column and row, pixels
    smeared: NDArray[np.intp]  # the rows during which thrusters fire
    smear: Array  # (smeared rows, samples): roll through each of them, less its mean
    trend: Array  # largest magnitude 1


@dataclass(frozen=True)
class Place:
    """Where a star is, and what follows from that."""

    module: int
    channel: int
    corner: tuple[int, int]  # CCD column and row of the stamp's first pixel
    center: Array  # (2,): the star's column and row in the stamp at zero roll; pixel centres are integers
    ra: float  # degrees
    dec: float
    lever: Array  # (2,): pixels moved per unit of roll
    motion: Array  # (cadences, 2): offset from `center`
    time_correction: Array  # days, barycentric minus spacecraft time
    trend_coefficient: float


def timeline(field: Field) -> Timeline:
    """Fly the spacecraft through `field`."""
    n, per_long = field.cadences, field.per_long_cadence
    length = n / per_long  # long cadences, the unit of time here
    # A file is a whole season in miniature, unless it is too short to show both directions of roll.
    season = max(length, 400.0)
    middle = (np.arange(n) + 0.5) / per_long
    quality, no_time, no_flux = _flags(field)

    roll, smeared, smear = np.zeros(n), np.zeros(0, np.intp), np.zeros((0, _SMEAR_SAMPLES))
    if field.instrument.rolls:
        knots, angles, firings = _roll_history(field, length, season)
        roll = np.interp(middle, knots, angles)
        firing = np.zeros(n, bool)
        for start in firings:
            firing[int(start * per_long) : int((start + _FIRING_LENGTH) * per_long) + 1] = True
        smeared = np.flatnonzero(firing)
        moments = (smeared[:, None] + (np.arange(_SMEAR_SAMPLES) + 0.5) / _SMEAR_SAMPLES) / per_long
        smear = np.interp(moments, knots, angles)
        roll[smeared] = smear.mean(axis=1)
        smear -= roll[smeared, None]
        quality[firing & ~no_time] |= field.instrument.thruster_flag

    # Fine guidance leaves white jitter, and a wander of the same size over hours.
    rng = field.generator(Stream.JITTER)
    nodes = np.arange(0, length + 8, 8.0)
    wander = np.column_stack([np.interp(middle, nodes, rng.standard_normal(nodes.size)) for _ in range(2)])
    jitter = field.instrument.jitter * (wander + rng.standard_normal((n, 2)))

    progress = middle / season
    phases = field.generator(Stream.TREND).uniform(0, 2 * np.pi, 3)
    trend = np.sin(2 * np.pi * np.outer(progress, [0.6, 1.3, 2.4]) + phases) @ np.array([1.0, 0.6, 0.25])
    start, first_cadence = _season_start(field)
    return Timeline(
        clock=start + (np.arange(n) + 0.5) * field.step,
        cadence=np.arange(first_cadence, first_cadence + n, dtype=np.int32),
        progress=progress,
        quality=quality,
        no_time=no_time,
        no_flux=no_flux,
        roll=field.roll * roll,
        jitter=field.roll * jitter,
        smeared=smeared,
        smear=field.roll * smear,
        trend=trend / np.abs(trend).max(),
    )


def place(field: Field, star: Star, shape: tuple[int, int], flight: Timeline) -> Place:
    """Put `star` somewhere on its module, near the middle of a stamp of this shape."""
    rng = field.generator(Stream.PLACE, star.id)
    module, channel = field.module, field.channel
    if star.module is not None and star.module != module:
        module, channel = star.module, 4 * MODULES.index(star.module) + (channel - 1) % 4 + 1

    on_ccd = rng.uniform(60, 980, 2)
    center = (np.array(shape[::-1]) - 1) / 2 + rng.uniform(-0.5, 0.5, 2)
    column, row = np.maximum(on_ccd - center, 0).astype(int)
    on_plane = np.array([(module - 1) % 5 - 2, (module - 1) // 5 - 2]) + (on_ccd - 520) / _MODULE_WIDTH
    outward = on_plane / _REFERENCE_RADIUS
    lever = np.array([-outward[1], outward[0]])

    # Velocity aberration changes the plate scale through the season, which moves a star across the roll.
    drift = field.roll * (0.03 - 0.11 * (2 * flight.progress - 0.85) ** 2)
    motion = np.outer(flight.roll, lever) + np.outer(drift, outward) + flight.jitter

    east, north = on_plane * _MODULE_WIDTH * field.instrument.pixel_scale
    dec = 16.83 + north
    ra = 130.16 - east / np.cos(np.radians(dec))
    # Light crosses the orbit's radius in 0.00578 d, and the spacecraft goes round in 372.5 d.
    angle = np.radians(39.0 - ra + 130.16) + 2 * np.pi * (flight.clock - flight.clock[0]) / 372.5
    return Place(
        module=module,
        channel=channel,
        corner=(int(column), int(row)),
        center=center,
        ra=float(ra),
        dec=float(dec),
        lever=lever,
        motion=motion,
        time_correction=0.00578 * np.cos(angle),
        trend_coefficient=float(rng.uniform(0.5, 1.5)),
    )


def _season_start(field: Field) -> tuple[float, int]:
    """Start time and first CADENCENO: exact for the instrument's known season, evenly spaced for the rest."""
    instrument = field.instrument
    known, start, cadence = instrument.known_season
    seasons: float = field.campaign - known
    if instrument.rolls and field.campaign > 90:  # halves of campaigns: 91, 92, 101, ...
        seasons = field.campaign // 10 + (field.campaign % 10 - 1) / 2 - known
    long_step = field.step * field.per_long_cadence
    shift = max(round(seasons * instrument.season_spacing / long_step), 568 - cadence)  # not before launch
    first = cadence + shift
    if field.short_cadence:
        first = first * field.per_long_cadence + instrument.short_cadence_shift
    return start + shift * long_step, first


def _desaturations(field: Field) -> range:
    """The long cadences in which the reaction wheels are spun down. Each is also a chance to fire."""
    spacing = field.instrument.desaturation_spacing
    return range(spacing - 3, -(-field.cadences // field.per_long_cadence), spacing)


def _flags(field: Field) -> tuple[NDArray[np.int32], NDArray[np.bool_], NDArray[np.bool_]]:
    """QUALITY but for the roll's own firings, and the rows without a time and without flux."""
    instrument, n, per_long = field.instrument, field.cadences, field.per_long_cadence
    rng = field.generator(Stream.FLAGS)
    quality = np.zeros(n, np.int32)
    no_flux, no_time = np.zeros(n, bool), np.zeros(n, bool)
    for index in _desaturations(field):
        no_flux[index * per_long : index * per_long + max(per_long // 3, 1)] = True
    quality[no_flux] = instrument.desaturation_flag

    # The first and last rows keep their times, as in the archive's files.
    inner = np.arange(1, n - 1)
    no_time[rng.choice(inner, round(inner.size / 600), replace=False)] = True
    quality[rng.choice(inner, round(inner.size / 900), replace=False)] |= instrument.coarse_point_flag
    for first, last in field.gaps:
        no_time[first : last + 1] = True
    quality[no_time] = instrument.no_data_flag
    return quality, no_time, no_flux | no_time


def _roll_history(field: Field, length: float, season: float) -> tuple[Array, Array, list[float]]:
    """Knots and values of the piecewise linear roll, and the start of each firing, in long cadences.

    Sunlight turns the spacecraft steadily. At each chance thrusters fire if it has turned too far, and put
    it back near zero. The torque changes sign mid-season, when the Sun crosses the plane of symmetry.
    """
    rng = field.generator(Stream.ROLL)
    desaturations = _desaturations(field)
    knots, angles, firings = [0.0], [0.0], []
    gust = 0.0
    for index in range(_FIRING_SPACING - 3, int(length) + 2 * _FIRING_SPACING, _FIRING_SPACING):
        side = float(np.tanh((index / season - 0.5) / 0.09))
        gust = 0.5 * gust + 0.87 * rng.standard_normal()
        rate = 0.032 * side * np.exp(0.33 * gust) + 0.002 * rng.standard_normal()  # pixels per long cadence
        start = index + rng.uniform(0.05, 0.2 if index in desaturations else 0.85)
        angle = angles[-1] + rate * (start - knots[-1])
        knots.append(start)
        angles.append(angle)
        if abs(angle) > 0.48 or index in desaturations:
            firings.append(start)
            knots.append(start + _FIRING_LENGTH)
            angles.append(0.16 * side + 0.16 * rng.standard_normal())
    return np.array(knots), np.array(angles), firings
