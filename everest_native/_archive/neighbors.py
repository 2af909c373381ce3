"""Finds neighbours in the archive. A candidate is downloaded only when its turn comes."""

from pathlib import Path

from .._base.errors import EverestError, InputError
from .._base.missions import K2
from .._base.warnings import warn
from .._io.target import Target
from .._model.candidates import Entry, ranked
from .._model.neighbor_vectors import Neighbor, prepare
from .._pixels.photometry import Photometry
from . import catalogue, searches
from .client import K2_SEARCH, Client, UnavailableError
from .products import Product, download
from .searches import Listed

_CLEAR_RADIUS = 20 / 3600  # degrees: five pixels, a bright star's aperture and the pixel around it
_CLEAR_MAGNITUDES = 5.0
_CONE_RADIUS = 1.0  # degrees; a module is 2.3 across
_CONE_FAINTEST = 16.0
_CANDIDATES_EACH = 10  # for each neighbour wanted; in a crowded field the search must end somewhere
_PASSED_OVER = "some neighbours could not be downloaded, and were skipped"


def _candidates(client: Client, target: Target, campaign: int, short: bool) -> list[Listed]:
    """Short cadence has only a few stars on a module, so the other modules' stand behind them."""
    try:
        if listed := searches.targets(client, campaign, None if short else target.group[0], short):
            return listed
        cause = f"{K2_SEARCH.name} lists none"
    except UnavailableError as error:
        cause = str(error)
    if target.position is None:
        raise UnavailableError(cause)
    # Without the one service that knows modules, take the stars around the target and let their headers tell.
    whole = K2.split_seasons.get(campaign, campaign)
    try:
        observed = searches.observed_near(client, whole, short, *target.position, _CONE_RADIUS)
    except UnavailableError:
        if not short:
            raise
        # The cache may hold the long cadence list, which includes the short cadence stars.
        observed = searches.observed_near(client, whole, False, *target.position, _CONE_RADIUS)
    around = catalogue.cone(client, *target.position, _CONE_RADIUS, _CONE_FAINTEST)
    warn(
        "neighbor_search",
        f"the neighbours are chosen from within {_CONE_RADIUS:g} degree, not from the whole module: {cause}",
    )
    return [other for other in around if other.id in observed]


def _crowded(client: Client, star: Listed) -> bool:
    """The paper's rule: another source in the aperture, within five magnitudes."""
    if star.ra is None or star.dec is None or star.magnitude is None:
        return False
    limit = star.magnitude + _CLEAR_MAGNITUDES
    around = catalogue.cone(client, star.ra, star.dec, _CLEAR_RADIUS)
    return any(other.id != star.id and other.magnitude is not None and other.magnitude < limit for other in around)


class ArchiveSupply:
    """Clean stars of the target's campaign. Faults of the services that may change the choice are noted."""

    parallel = False

    def __init__(self, client: Client, product: Product, campaign: int, count: int) -> None:
        self._client, self._product, self._campaign = client, product, campaign
        self._short, self._most = product.mode == "short", _CANDIDATES_EACH * max(count, 3)
        self._listed: dict[Path, Listed] = {}
        self._group: tuple[int | None, ...] = ()
        self._faults: set[str] = set()

    def candidates(self, star: Photometry, seed: int) -> list[Entry]:
        try:
            found = _candidates(self._client, star.target, self._campaign, self._short)
        except EverestError as error:
            warn("neighbor_search", f"the search for neighbours failed: {error}")
            return []
        # The catalogue has no magnitude for tiles of clusters and for moving bodies, which are not stars.
        self._listed = {Path(str(other.id)): other for other in found if other.magnitude is not None}
        self._group = star.target.group
        entries = [
            Entry(name, Target(K2, s.id, self._campaign, (s.module,), None, s.magnitude, self._product.mode), False)
            for name, s in self._listed.items()
        ]
        return ranked(star.target, self._short, entries, seed)[: self._most]

    def load(self, path: Path) -> Neighbor:
        candidate = self._listed[path]
        try:
            crowded = _crowded(self._client, candidate)
        except EverestError as error:
            crowded = False
            self._warn_once("some neighbours were checked for crowding by their pixels alone", error)
        if crowded:
            raise InputError("a catalogued source is in its aperture")
        patient = _PASSED_OVER not in self._faults  # after the warning, a wait for each of 100 candidates buys little
        try:
            file = download(self._client, self._product, candidate.id, self._campaign, look_twice=patient)
        except EverestError as error:  # a 404 too, since a search lists the star
            self._warn_once(_PASSED_OVER, error)
            raise InputError(str(error)) from None
        neighbor = prepare(file)
        if not self._short and neighbor.target.group != self._group:
            raise InputError("it is on another module")
        return neighbor

    def _warn_once(self, kind: str, error: EverestError) -> None:
        if kind not in self._faults:
            self._faults.add(kind)
            warn("neighbor_search", f"{kind}: {error}")
