"""One star by its EPIC number, with all that the archive adds to its pixels."""

from pathlib import Path
from typing import Any

from .._aperture import aperture_kind, catalogue_contamination
from .._errors import EverestError, InputError
from .._photometry import Photometry
from .._sources import load
from . import sky
from .client import Client, NotFoundError
from .products import K2SFF, download


def open_star(
    client: Client, pixels: Path, epic: int, campaign: int, aperture: Any, quality_bitmask: int | None, notes: list[str]
) -> Photometry:
    """The downloaded file's photometry. An extra that cannot be had becomes one of the `notes`."""
    star = None
    if aperture_kind(aperture) == "auto":
        try:
            star = load(pixels, download(client, K2SFF, epic, campaign), quality_bitmask)[0]
        except NotFoundError:
            star = None  # K2SFF did not do every star
        except EverestError as error:
            cause = str(error).removeprefix(f"{pixels}: ").split(". ")[0]
            verb = "used" if isinstance(error, InputError) else "had"
            notes.append(f"the K2SFF aperture cannot be {verb}, so the automatic one is taken: {cause}")
    star = star or load(pixels, aperture, quality_bitmask)[0]

    stamp = star.stamp
    try:
        stamp.nearby = sky.nearby(client, star)
        stamp.contamination = max(stamp.contamination, catalogue_contamination(stamp, star.target))
    except EverestError as error:
        notes.append(f"the catalogue's nearby sources are left out: {error}")
    try:
        stamp.survey_image = sky.survey_image(client, star)
    except EverestError as error:
        notes.append(f"the sky survey image is left out: {error}")
    return star
