"""The pixels in which foreign light is sought: the aperture and its margin, in frames of about half an hour."""

from dataclasses import dataclass

from ..._base.types import Floats, Ints


@dataclass(frozen=True)
class Patch:
    """Shapes are in frames m and pixels p. Places are (row, column) on the stamp."""

    time: Floats  # (m) days
    exposure: float  # days
    first: Ints  # (m) the first and last of the star's rows that each frame averages
    last: Ints
    light: Floats  # (m, p) e-/s, all finite
    places: Floats  # (p, 2)
    columns: Ints  # (p) each pixel's column in the star's `pixels`; -1 outside the aperture
    aperture: Floats  # (the aperture's pixels, 2) their places, saturated ones included
    background_places: Floats  # (s, 2) the pixels whose median was each frame's background; none if it was not measured
    background_light: Floats  # (s) their usual e-/s
    flux: float  # e-/s, the aperture's median
    noise: float  # e-/s, of that in one frame
