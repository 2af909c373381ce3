"""The archive's files: where they lie, whether a download is intact, and which campaign is meant."""

import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.epic import parse_epic
from .._base.errors import InputError
from .._base.missions import K2
from .._base.warnings import collecting_warnings, issue, warn
from .._io.fits_reader import open_fits
from .._io.target import Target
from . import cache, searches
from .client import FILES, Client, NotFoundError, UnavailableError

_CAMPAIGNS = range(20)
_BRIEF_HALF = 101  # it has only six days
_SECOND_LOOK = 2.0  # s before a missing file is asked for again


@dataclass(frozen=True)
class Product:
    kind: str  # for messages
    template: str
    fewest_hdus: int
    mode: str | None = None  # the cadence that its header must name

    def path(self, epic: int, campaign: int) -> str:
        digits = str(epic)
        return self.template.format(
            epic=epic, n=campaign, first=f"{digits[:4]}00000", middle=f"{digits[4:6]}000", last=digits[4:]
        )

    def cached_name(self, epic: int, campaign: int) -> str:
        """Only pixel files lie in a campaign's own folder, so that it can be de-trended as it is."""
        group = "pixels" if self.mode else "light-curves"
        return f"{group}/c{campaign:02d}/{self.path(epic, campaign).rpartition('/')[2]}"


_PIXELS = "/missions/k2/target_pixel_files/c{n}/{first}/{middle}/ktwo{epic}-c{n:02d}_%spd-targ.fits.gz"
_LIGHT_CURVE = "/hlsps/%s/c{n:02d}/{first}/{last}/hlsp_%s_{epic}-c{n:02d}_kepler_%s.fits"
PIXELS = {mode: Product(f"{mode} cadence pixel file", _PIXELS % mode[0], 3, mode) for mode in ("long", "short")}
K2SFF = Product("K2SFF file", _LIGHT_CURVE % ("k2sff", "k2sff_k2_lightcurve", "v1_llc"), 24)
EVEREST = Product("published EVEREST 2.0 light curve", _LIGHT_CURVE % ("everest/v2", "everest_k2_llc", "v2.0_lc"), 5)


def pixel_product(cadence: Any) -> Product:
    if not isinstance(cadence, str) or cadence.lower() not in PIXELS:
        raise InputError(f"cadence is {cadence!r}, but must be 'long' or 'short'")
    return PIXELS[cadence.lower()]


def check_campaign(campaign: Any) -> int | None:
    if campaign is None:
        return None
    whole = isinstance(campaign, numbers.Integral) and not isinstance(campaign, bool)
    if not whole or (campaign not in _CAMPAIGNS and campaign not in K2.split_seasons):
        raise InputError(
            f"campaign is {campaign!r}, but must be a whole number from 0 to {_CAMPAIGNS[-1]}, "
            f"or half of a split campaign: {_listing(list(K2.split_seasons))}"
        )
    return int(campaign)


def halves(campaign: int) -> list[int]:
    """The numbers under which the campaign's files go."""
    return [half for half, whole in K2.split_seasons.items() if whole == campaign] or [campaign]


def _listing(campaigns: list[int]) -> str:
    return ", ".join(map(str, campaigns))


def check_file(path: Path, product: Product, epic: int, campaign: int) -> None:
    """Raise unless the file is whole and is the one asked for.

    FITS checksums are of no use: those of many intact files in the archive are wrong. gzip's is checked.
    """
    with open_fits(path) as reader:
        found, hdus = Target.from_header(reader.header), 1
        while hdus < product.fewest_hdus and reader.next_header() is not None:
            hdus += 1
        reader.finish()
    if hdus < product.fewest_hdus:
        raise InputError("the file is cut short")
    right_season = found.season in (None, campaign, K2.split_seasons.get(campaign))
    if found.id != epic or not right_season or (product.mode and found.mode not in (None, product.mode)):
        raise InputError(f"the file is of {found.name} in campaign {found.season}, {found.mode} cadence")


def download(client: Client, product: Product, epic: int, campaign: int, *, look_twice: bool = False) -> Path:
    """The file in the cache. Raises NotFoundError if the archive has none.

    `look_twice` is for a file whose lack would change the result instead of ending the call. A 404 may be passing,
    so it is then asked for again, unless the archive lacked it the last time too.
    """
    name = product.cached_name(epic, campaign)

    def ask(path: Path) -> None:
        client.request(
            FILES,
            product.path(epic, campaign),
            lambda chunks: cache.store(path, chunks, lambda part: check_file(part, product, epic, campaign)),
            label=path.name,
        )

    def get(path: Path) -> None:
        try:
            ask(path)
        except NotFoundError:
            if not look_twice or cache.lacked(FILES, name):
                raise
            client.wait(_SECOND_LOOK)
            ask(path)

    return cache.file(FILES, name, get)


def _parts(campaigns: list[int]) -> list[int]:
    """The numbers under which these campaigns' files go."""
    known = (campaign for campaign in campaigns if campaign in (*_CAMPAIGNS, *K2.split_seasons))
    return [half for campaign in known for half in halves(campaign)]


def _held(client: Client, product: Product, epic: int, campaigns: list[int]) -> list[int]:
    """Those of the campaigns, or of their halves, for which the file exists. One that was ever seen does."""
    name = f"files-{product.mode or 'everest'}-{epic}-{'-'.join(map(str, _parts(campaigns)))}"
    wanted = list(dict.fromkeys(_parts(campaigns)))
    earlier = cache.last_answer(FILES, name)

    def cached(campaign: int) -> bool:
        return cache.intact(cache.folder(FILES) / product.cached_name(epic, campaign))

    def exists(campaign: int) -> bool:
        try:
            return client.request(FILES, product.path(epic, campaign), lambda _: True)  # the body is not read
        except NotFoundError:
            return False

    def ask() -> list[int]:
        found = [part for part in wanted if part in (earlier or ()) or exists(part) or cached(part)]
        if len(found) == 1 < len(wanted) and not earlier:  # the 404s would choose the campaign, and may be passing
            client.wait(_SECOND_LOOK)
            found = [part for part in wanted if part in found or exists(part)]
        return found

    held = cache.answer(FILES, name, ask, whole=wanted)
    return [part for part in wanted if part in held or cached(part)]


def find(client: Client, product: Product, epic: int, campaign: int | None) -> tuple[Path, int]:
    """The star's one file of this kind, and its campaign. With none, or several, the error lists what there is."""
    name = f"EPIC {epic}"
    try:
        possible = searches.campaigns(client, epic) if campaign is None else [campaign]
        certain = campaign is not None and len(halves(campaign)) == 1
        choices = possible if certain else _held(client, product, epic, possible)
        if len(choices) == 1:
            (chosen,) = choices
            path = download(client, product, epic, chosen)
            if lacking := sorted(set(_parts(possible)) - {chosen}):
                warn(
                    "campaign_assumed",
                    f"the {product.kind} of campaign {chosen} is taken, since the archive gave none for "
                    f"{_listing(lacking)}. If that is the one meant, name campaign {chosen}",
                )
            return path, chosen
    except NotFoundError as error:
        if campaign is None:
            raise UnavailableError(f"{name}: {error}. Name the campaign, or try again later") from None
        choices = []
    except UnavailableError as error:
        hint = ". If its file is in the cache, name the campaign" if campaign is None else ""
        raise UnavailableError(f"{name}: {error}{hint}") from None
    if choices:
        example = next(choice for choice in choices if choice != _BRIEF_HALF)
        raise InputError(
            f"{name} has a {product.kind} in each of the campaigns {_listing(choices)}. "
            f"Choose one, as with campaign={example} or --campaign {example}"
        )
    if campaign is None:
        raise InputError(
            f"{name}: the archive has no {product.kind} of this star in any campaign, by its search. "
            "Check the number, or name the campaign, which needs no search"
        )
    raise InputError(
        f"{name}: the archive has no {product.kind} in campaign {campaign}. {_elsewhere(client, product, epic)}"
    )


def _elsewhere(client: Client, product: Product, epic: int) -> str:
    try:
        others = _held(client, product, epic, searches.campaigns(client, epic))
    except UnavailableError as error:
        return f"Its other campaigns are unknown, since {error}"
    return f"Choose among its campaigns: {_listing(others)}" if others else "Nor has it in any other. Check the number"


def require_epic(name: object) -> int:
    epic = parse_epic(name)
    if epic is None:
        raise InputError(f"{name!r} is not an EPIC number. Give nine digits, as in 201367065 or 'EPIC 201367065'")
    return epic


def published(source: object, campaign: int | None = None) -> Path:
    """The star's long cadence light curve from the EVEREST 2.0 catalogue, in the cache."""
    epic = require_epic(source)
    with collecting_warnings() as warnings:
        path, _ = find(Client(), EVEREST, epic, check_campaign(campaign))
    issue(warnings, f"EPIC {epic}")
    return path
