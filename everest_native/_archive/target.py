"""One star by its EPIC number, with all that the archive adds to its pixels."""

from pathlib import Path

import numpy as np

from .._base.errors import EverestError, InputError
from .._base.types import BitmaskLike
from .._base.warnings import collecting_warnings, warn
from .._model.loading import Loaded, load
from .._model.options import Settings
from .._pixels.aperture import ApertureChoice, catalogue_contamination
from .._pixels.crowding import from_stored_frames
from . import surroundings
from .client import Client, NotFoundError
from .neighbors import ArchiveSupply
from .products import K2SFF, check_campaign, download, find, pixel_product


def by_number(
    epic: int, campaign: object, cadence: object, aperture: ApertureChoice, neighbors: int, settings: Settings
) -> tuple[Loaded, ArchiveSupply]:
    """The star, and where its neighbours come from. No wrong option waits for a download to be found out."""
    product, wanted = pixel_product("long" if cadence is None else cadence), check_campaign(campaign)
    client = Client(settings.progress)
    with collecting_warnings() as warnings:
        path, found = find(client, product, epic, wanted)
    loaded = open_star(client, path, epic, found, aperture, settings.quality_bitmask)
    loaded.star.warnings = [*warnings, *loaded.star.warnings]
    return loaded, ArchiveSupply(client, product, found, neighbors)


def open_star(
    client: Client, pixels: Path, epic: int, campaign: int, aperture: ApertureChoice, quality_bitmask: BitmaskLike
) -> Loaded:
    """The downloaded file's photometry. An extra that cannot be had becomes one of its warnings."""
    with collecting_warnings() as warnings:
        loaded = _with_extras(client, pixels, epic, campaign, aperture, quality_bitmask)
    loaded.star.warnings = [*loaded.star.warnings, *warnings]
    return loaded


def _with_extras(
    client: Client, pixels: Path, epic: int, campaign: int, aperture: ApertureChoice, quality_bitmask: BitmaskLike
) -> Loaded:
    loaded = None
    if aperture.kind == "auto":
        try:
            masks = ApertureChoice("k2sff", file=download(client, K2SFF, epic, campaign, look_twice=True))
            loaded = load(pixels, masks, quality_bitmask)
        except NotFoundError:
            loaded = None  # K2SFF did not do every star
        except EverestError as error:
            cause = str(error).removeprefix(f"{pixels}: ").split(". ")[0]
            verb = "used" if isinstance(error, InputError) else "downloaded"
            warn("aperture_fallback", f"the K2SFF aperture cannot be {verb}, so the automatic one is taken: {cause}")
    loaded = loaded or load(pixels, aperture, quality_bitmask)

    star, stamp = loaded.star, loaded.star.stamp
    try:
        stamp.nearby = surroundings.nearby(client, star)
        stamp.contamination = max(stamp.contamination, catalogue_contamination(stamp, star.target))
        if any(source.id for source in stamp.nearby):
            stamp.crowding = float(np.fmin(stamp.crowding, from_stored_frames(star)))
    except EverestError as error:
        warn("catalogue_unavailable", f"the catalogue's nearby sources are left out: {error}")
    try:
        stamp.survey_image = surroundings.survey_image(client, star)
    except EverestError as error:
        warn("survey_image_unavailable", f"the sky survey image is left out: {error}")
    return loaded
