"""Where a pixel file's WCS puts its target on the stamp."""

import math
from collections.abc import Iterator

import numpy as np

from .._base.types import Floats
from .header import number
from .pixel_file import PixelFile, column_number
from .sky import sky_matrix, to_tangent_plane
from .target import Target

Position = tuple[float, float]  # row, column

_LONGEST_MOTION = 50  # years between a catalogue's epoch and a file's


def on_stamp(position: Position | None, file: PixelFile) -> Position | None:
    inside = position and all(-1 < at < size for at, size in zip(position, file.flux.shape[1:], strict=True))
    return position if inside else None


def catalogue_position(file: PixelFile) -> Position | None:
    """The target's place by the WCS, or None if that is unknown or off the stamp."""
    return on_stamp(wcs_position(file), file)


def wcs_position(file: PixelFile, reference: bool = False) -> Position | None:
    """The same, also off the stamp. With `reference`, that of the WCS's own reference point."""
    primary = file.headers.primary
    target = Target.from_header(primary)
    if target.position is None:
        return None
    # The missions put the reference point on the target, and move it on by the proper motion.
    motion = math.hypot(number(primary, "PMRA") or 0, number(primary, "PMDEC") or 0) * target.mission.proper_motion_unit
    for pixel, world, matrix in _systems(file):
        degrees = to_tangent_plane(np.array(target.position), world)
        if not reference and np.hypot(*degrees) > 1e-5 + _LONGEST_MOTION * motion / 3.6e6:
            if matrix is None:
                continue
            pixel = pixel + np.linalg.solve(matrix, degrees)
        column, row = (pixel - 1).tolist()
        return row, column
    return None


def moved(position: Position, degrees: Floats, file: PixelFile) -> Position | None:
    """The place so many `degrees` east and north of `position`. None if the WCS has no usable scale."""
    matrix = next((matrix for _, _, matrix in _systems(file) if matrix is not None), None)
    if matrix is None:
        return None
    columns, rows = np.linalg.solve(matrix, degrees).tolist()
    return position[0] + rows, position[1] + columns


def _systems(file: PixelFile) -> Iterator[tuple[Floats, Floats, Floats | None]]:
    """The reference pixel, its RA and Dec, and the matrix, of each WCS in the file.

    The table's comes first: lightkurve's cutouts leave the aperture's as it was.
    """
    table = file.headers.table
    n = column_number(table, "FLUX")
    spellings = (
        (table, f"{{}}CRPX{n}", f"{{}}CRVL{n}", f"{{}}CDLT{n}", f"{{}}{{}}PC{n}"),
        (file.headers.aperture, "CRPIX{}", "CRVAL{}", "CDELT{}", "PC{}_{}"),
    )
    for header, *keys, scale_key, matrix_key in spellings:
        pixel, world = np.array([[number(header, key.format(i)) for i in (1, 2)] for key in keys], float)
        if np.isfinite([*pixel, *world]).all():
            yield pixel, world, sky_matrix(header, scale_key, matrix_key)
