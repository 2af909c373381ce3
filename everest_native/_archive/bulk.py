"""Downloads the pixel files of many stars."""

import numbers
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._base.atomic import replacing
from .._base.convert import as_path
from .._base.epic import epic_number
from .._base.errors import EverestError, InputError, integer
from .._base.limits import DEFAULT_NEIGHBORS
from .._base.types import PathLike
from .._base.warnings import CodedWarning, collecting_warnings, issue
from . import cache, searches
from .client import Client
from .lists import read_list
from .products import Product, check_campaign, check_file, find, halves, pixel_product

_CORNERS = (1, 5, 21, 25)  # of the focal plane, which hold the guide sensors


def fetch(
    targets: int | PathLike | Iterable[int | PathLike] | None = None,
    *,
    campaign: int | None = None,
    module: int | None = None,
    cadence: str = "long",
    extras: bool = False,
    output: PathLike | None = None,
    progress: bool | None = None,
) -> list[Path]:
    """Download K2 target pixel files into the cache, and return their paths.

    Parameters
    ----------
    targets
        EPIC numbers, or text files that list them. Leave it out to fetch a module.
    campaign
        Needed for a module, and for a star that was observed more than once. The halves of the split
        campaigns are 91, 92, 101, 102, 111 and 112.
    module
        Fetch all of the campaign's targets on this module.
    cadence
        "long" or "short".
    extras
        Also cache all else that `detrend` needs for these stars by default, so that it can run offline.
    output
        A folder to put the pixel files in as well. The paths returned are then those.
    progress
        Whether to show progress bars. By default, on a terminal.

    Returns
    -------
    list of pathlib.Path
        The pixel files.

    Raises
    ------
    EverestError
        If any star could not be fetched. The others are fetched first, and are not downloaded again.

    Examples
    --------
    >>> files = everest.fetch(campaign=5, module=22, output="pixels")  # doctest: +SKIP
    """
    results = list(each(targets, campaign, module, cadence, extras, output, progress))
    errors = [result for result in results if isinstance(result, EverestError)]
    if len(errors) > 1:
        more = "; ..." if len(errors) > 5 else ""
        raise EverestError(f"{len(errors)} of {len(results)} stars failed: {'; '.join(map(str, errors[:5]))}{more}")
    if errors:
        raise errors[0]
    return [result for result in results if isinstance(result, Path)]


def each(
    targets: Any, campaign: Any, module: Any, cadence: Any, extras: bool, output: PathLike | None, progress: bool | None
) -> Iterator[Path | EverestError]:
    """Each star's file, or why there is none. The arguments are those of `fetch`."""
    from tqdm import tqdm

    product, campaign, client = pixel_product(cadence), check_campaign(campaign), Client(progress)
    if (targets is None) == (module is None):
        raise InputError("give either EPIC numbers, or a campaign and a module")
    if module is None:
        wanted = [(epic, campaign) for epic in _numbers(targets)]
    else:
        wanted = _module(client, product, campaign, module)
    for epic, season in tqdm(wanted, unit="star", leave=False, disable=client.hide_bars if len(wanted) > 1 else True):
        try:
            with collecting_warnings() as warnings:
                path, found = find(client, product, epic, season)
            issue(warnings, f"EPIC {epic}")
            if extras:
                issue(_cache_extras(client, product, path, epic, found), f"EPIC {epic}")
            yield path if output is None else _place(path, as_path(output) / path.name, product, epic, found)
        except EverestError as error:
            yield error


def _numbers(targets: Any) -> list[int]:
    """Without repeats. All are checked before the first is fetched."""
    single = isinstance(targets, str | bytes | os.PathLike | numbers.Number) or not isinstance(targets, Iterable)
    found = []
    for target in [targets] if single else targets:
        if epic := epic_number(target):
            found.append(epic)
        elif isinstance(target, os.PathLike) or (isinstance(target, str) and os.path.lexists(as_path(target))):
            found += read_list(as_path(target))
        else:
            raise InputError(f"{target!r} is neither an EPIC number, such as 201367065, nor a file that lists them")
    return list(dict.fromkeys(found))


def _module(client: Client, product: Product, campaign: int | None, module: Any) -> list[tuple[int, int | None]]:
    module = integer("module", module, 2, 24)
    if module in _CORNERS:
        raise InputError(f"module is {module}, but must be from 2 to 4, 6 to 20 or 22 to 24")
    if campaign is None:
        raise InputError(f"module {module} needs a campaign. Give campaign= or --campaign")
    if len(parts := halves(campaign)) > 1:
        raise InputError(f"campaign {campaign} comes in halves. Choose campaign {parts[0]} or {parts[1]}")
    listed = searches.targets(client, campaign, module, product.mode == "short")
    if not listed:
        raise InputError(
            f"the archive lists no {product.kind} on module {module} in campaign {campaign}. "
            "Check both numbers: some modules had failed"
        )
    return [(star.id, campaign) for star in listed]


def _cache_extras(client: Client, product: Product, path: Path, epic: int, campaign: int) -> list[CodedWarning]:
    """Goes through what `detrend` would, short of the fit. Returns the warnings."""
    from .._model.neighbors import choose
    from .._pixels.aperture import AUTOMATIC
    from .neighbors import ArchiveSupply
    from .target import open_star

    star = open_star(client, path, epic, campaign, AUTOMATIC, None).star
    with collecting_warnings() as warnings:
        choose(star, ArchiveSupply(client, product, campaign, DEFAULT_NEIGHBORS), DEFAULT_NEIGHBORS, 0)
    return [*star.warnings, *warnings]


def _place(cached: Path, path: Path, product: Product, epic: int, campaign: int) -> Path:
    """Put the file in the user's folder, by a hard link where that can spare the disk a copy."""
    if os.path.isfile(path):
        try:
            check_file(path, product, epic, campaign)
        except InputError:
            pass  # what an interrupted download left there is of no use
        else:
            if cache.digest(path) == cache.digest(cached):
                return path
            raise InputError(f"{path}: another version of this file is there already. Move it, or use another folder")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        os.link(cached, path)
    except OSError:
        with replacing(path) as stream, cached.open("rb") as source:
            shutil.copyfileobj(source, stream)
    return path
