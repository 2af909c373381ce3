"""Which of the stamp's stars is the target, by its catalogue position and magnitude."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import InputError
from .._base.types import Bools
from .._base.warnings import warn
from .._io.wcs import Position
from .scene import Peak, Pixel, Scene, distances

_REACH = 2.0  # pixels between a star's catalogue position and its peak, given the roll and the PSF
_ASTRAY = 6.0  # pixels that proper motion or a pointing error can add
_LOBES = 3.2  # pixels between the two peaks that one star has at the edge of Kepler's field
_IMAGE_RADIUS = 1.5  # pixels: the nine around a place, which hold most of a star's light
_DISPLACED = 1  # pixels; a good WCS puts a star's centroid closer than this
_OWN_PEAK = 0.75  # rows or columns from a star to its brightest pixel: half of one, and what a lopsided image adds
_STANDS_OUT = 2  # times the brightest that a background pixel may be; the highest of many such pixels can pass it once

# Shares of a star's brightest pixel.
_TRAIL_SHARE = 0.75  # a bleed trail is level to within the flat field, well above this
_CORE_SHARE = 0.2  # enough pixels for a centroid, and few that another star's wings reach

# Ratios of the light that is seen to the catalogue's. Its magnitudes are often wrong by one, a factor of 2.5, most of
# all for red stars and in crowded fields.
_MAGNITUDE = 2.5
_TWO_MAGNITUDES = 6  # fainter: a peak at the right place is still taken for another star
_THREE_MAGNITUDES = 15  # fainter: more than any catalogue errs
_TOO_BRIGHT = 5  # brighter: twice the usual error, so most of the light is another star's
_TOO_BRIGHT_DISPLACED = 2  # less is needed if the position is off too
_WHOLE = 0.7  # one peak with this much needs no second lobe; the flux of a magnitude is known to about 30 %
_BOTH_LOBES = (0.6, 1.4)  # what two lobes must add up to: that error and a little more
_WEAKER_LOBE = 0.25  # of the stronger's light; a fainter peak is more likely a star of its own
_REMEDY = "If that is not the target, pass the target's pixels as aperture="


@dataclass(frozen=True)
class LocatedTarget:
    """The target, as the stamp shows it."""

    center: Pixel
    height: float  # e-/s in that pixel, had it not filled up
    own: Bools  # (rows, columns) the pixels that belong to no other star
    others: list[Peak]
    blend: float  # the light of stars that cannot be told from the target, over the target's
    lobes: tuple[Pixel, ...] = ()  # its further peaks
    position: Position | None = None  # where it is measured, if that is the catalogue's place rather than a peak's
    forced: bool = False  # it has no peak of its own


def locate(scene: Scene, position: Position | None, expected: float | None, guide: Bools, exact: bool) -> LocatedTarget:
    """`expected` is the catalogue magnitude in e-/s. `guide` is an aperture made for the target, or empty.

    `exact` says that the position is good to a small part of a pixel. Only a magnitude then overrules it.
    """
    stars = _stars(scene)
    _check_not_blank(scene, position, expected)
    if position is None:
        return _identify(scene, _central(scene, stars, guide), None, expected)

    away = {star: _distance(scene, star, position) for star in stars}
    near = [star for star in stars if away[star] <= _REACH]
    star = max(near, key=lambda star: scene.typical[star.at] / (1 + away[star] ** 2) ** 2, default=None)
    distance = distances(guide.shape, position)
    there = star.light if star else float(scene.typical[distance <= _IMAGE_RADIUS].sum())
    empty = star is None and scene.typical[distance <= _REACH].max(initial=0) <= scene.least

    # Proper motion, or the pointing errors of some K2 campaigns, leave too little light at the position.
    instead = []
    if expected and there < expected / (_TWO_MAGNITUDES if star else _MAGNITUDE):
        instead = [
            other for other in stars if away[other] <= _ASTRAY and 1 / _MAGNITUDE < other.light / expected < _MAGNITUDE
        ]
    if not instead and not exact and (empty or not (star or expected)):
        instead = [other for other in stars if guide[other.at]]
    if instead and (nearest := min(instead, key=away.__getitem__)) != star:
        warn(
            "target_displaced",
            f"the target is not at its catalogue position, so the star {away[nearest]:.1f} pixels from there is "
            f"measured, at {_place(nearest.at)}. {_REMEDY}",
        )
        return _identify(scene, nearest, None, expected)
    if exact:
        return _exactly(scene, position, expected)
    return _identify(scene, star, position, expected) if star else _forced(scene, position)


def locate_within(scene: Scene, position: Position | None, aperture: Bools, exact: bool) -> LocatedTarget:
    """The star that the user's own aperture means: the catalogue's if it lies there, else the middle one."""
    stars = _stars(scene)
    if position and exact and aperture[_nearest_pixel(scene, position)]:
        away = distances(aperture.shape, tuple(np.argwhere(aperture).mean(axis=0)))
        here = _nearest_pixel(scene, position)
        if not any(away[star.at] < min(away[here], _OWN_PEAK) and not _close(star, position) for star in stars):
            return _exactly(scene, position, None)
    _check_not_blank(scene, None, None)
    near = [
        star for star in stars if position and aperture[star.at] and _distance(scene, star, position) <= _IMAGE_RADIUS
    ]
    return _identify(scene, _central(scene, near or stars, aperture), None, None)


def _check_not_blank(scene: Scene, position: Position | None, expected: float | None) -> None:
    """A stamp without stars is refused, unless a target too faint to show can be measured at its position."""
    stars = _stars(scene)
    narrow = np.ptp(np.argwhere(scene.collected), axis=0).min() < 2 * int(_IMAGE_RADIUS)
    if not stars and (position is None or narrow):
        raise InputError(
            f"there is no star in the stamp: its brightest pixel has {scene.typical.max():.3g} e-/s, "
            f"and the background varies by {max(scene.noise, scene.clutter):.3g}. Check that this is the right file"
        )
    least = (expected or 0) / _THREE_MAGNITUDES
    if least > scene.least and all(star.height < _STANDS_OUT * scene.least and star.light < least for star in stars):
        raise InputError(
            "there is no star in the stamp: its peaks barely stand out from the background, and have far less light "
            "than the header's magnitude. Check that this is the right file"
        )


def _exactly(scene: Scene, position: Position, expected: float | None) -> LocatedTarget:
    """The target at this very position, whatever lies beside it."""
    here = _nearest_pixel(scene, position)
    star = scene.peaks[scene.owner[here]]
    if star.saturated and _distance(scene, star, position) <= _REACH:
        across = abs(np.argwhere(_top(scene, [star], _TRAIL_SHARE))[:, 1].mean() - position[1])
        if across > _DISPLACED:
            warn(
                "in_bleed_trail",
                f"the target lies in the bleed trail of a saturated star {across:.1f} columns away, and cannot be told "
                "from it. Most of the flux, and any signal in it, may be that star's",
            )
        return _identify(scene, star, position, expected)
    if star.height > scene.noise and _close(star, position):
        return replace(_identify(scene, star, None, expected), position=position)
    return _forced(scene, position)


def _close(star: Peak, position: Position) -> bool:
    return bool(np.abs(np.subtract(star.at, position)).max() <= _OWN_PEAK)


def _forced(scene: Scene, position: Position) -> LocatedTarget:
    here = _nearest_pixel(scene, position)
    own = scene.covered & (distances(scene.covered.shape, here) <= _IMAGE_RADIUS)
    height = max(float(scene.typical[here]), scene.least)
    return LocatedTarget(here, height, own, _stars(scene), blend=0.0, position=position, forced=True)


def _nearest_pixel(scene: Scene, position: Position) -> Pixel:
    distance = np.where(scene.collected, distances(scene.collected.shape, position), np.inf)
    row, column = np.unravel_index(distance.argmin(), distance.shape)
    return int(row), int(column)


def _stars(scene: Scene) -> list[Peak]:
    return [peak for peak in scene.peaks if peak.light > 0]


def _place(pixel: Pixel) -> str:
    return f"row {pixel[0]} and column {pixel[1]} of the stamp"


def _central(scene: Scene, stars: list[Peak], guide: Bools) -> Peak:
    """Stamps are cut around their target, and an aperture lies on it."""
    row, column = np.argwhere(guide if guide.any() else scene.collected).mean(axis=0)
    stars = [star for star in stars if guide[star.at]] or stars
    return max(
        stars, key=lambda star: star.height / (1 + (_distance(scene, star, (row, column)) / _IMAGE_RADIUS) ** 2) ** 3
    )


def _top(scene: Scene, stars: list[Peak], share: float) -> Bools:
    """The pixels of these stars that have at least this share of the first one's brightest."""
    own = np.isin(scene.owner, [scene.peaks.index(star) for star in stars])
    top: Bools = own & (scene.typical >= share * scene.typical[stars[0].at])
    return top


def _distance(scene: Scene, star: Peak, position: Position) -> float:
    """Pixels. A saturated star can lie anywhere along its bleed trail, which need not be symmetric."""
    pixels = np.argwhere(_top(scene, [star], _TRAIL_SHARE)) if star.saturated else np.array([star.at])
    return float(np.hypot(*(pixels - position).T).min())


def _offset(scene: Scene, stars: list[Peak], position: Position) -> float:
    """Pixels from the centroid of these stars' cores."""
    core = _top(scene, stars, _CORE_SHARE)
    return float(np.hypot(*(np.average(np.argwhere(core), axis=0, weights=scene.typical[core]) - position)))


def _second_lobe(scene: Scene, star: Peak, position: Position, expected: float) -> Peak | None:
    """A peak without which the star has neither the catalogue's light nor its position."""
    if star.light > _WHOLE * expected:
        return None
    low, high = _BOTH_LOBES
    for other in scene.peaks:
        close = other != star and np.hypot(*np.subtract(other.at, star.at)) <= _LOBES
        completes = other.light > _WEAKER_LOBE * star.light and low < (star.light + other.light) / expected < high
        if close and completes and _offset(scene, [star, other], position) < _offset(scene, [star], position):
            return other
    return None


def _identify(scene: Scene, star: Peak, position: Position | None, expected: float | None) -> LocatedTarget:
    """Take this star for the target, and warn of what speaks against that."""
    parts = [star]
    if position and expected and (lobe := _second_lobe(scene, star, position, expected)):
        parts.append(lobe)
        warn(
            "double_peak",
            f"the peak at {_place(lobe.at)} is taken as part of the target, since stars at the edge of the field "
            "have two. If it is another star, pass the target's pixels as aperture=",
        )
    displaced = position and min(_offset(scene, parts, position), _distance(scene, star, position)) > _DISPLACED
    ratio = sum(part.light for part in parts) / expected if expected else None
    blend = 0.0
    if ratio is not None and ratio > (_TOO_BRIGHT_DISPLACED if displaced else _TOO_BRIGHT):
        blend = ratio - 1
        warn(
            "brighter_than_catalogue",
            f"the star at {_place(star.at)} is {2.5 * np.log10(ratio):.1f} magnitudes brighter than the header says "
            "of the target. Most of the flux, and any signal in it, may be another star's",
        )
    elif ratio is not None and ratio < 1 / _THREE_MAGNITUDES:
        warn(
            "fainter_than_catalogue",
            f"the star that is measured, at {_place(star.at)}, is {-2.5 * np.log10(ratio):.1f} magnitudes fainter "
            f"than the header says of the target. {_REMEDY}",
        )
    elif ratio is None and displaced:
        warn(
            "target_displaced",
            f"the star that is measured, at {_place(star.at)}, is over a pixel from the target's position. {_REMEDY}",
        )
    own = np.isin(scene.owner, [scene.peaks.index(part) for part in parts])
    others = [peak for peak in scene.peaks if peak not in parts]
    return LocatedTarget(star.at, star.height, own, others, blend, tuple(part.at for part in parts[1:]))
