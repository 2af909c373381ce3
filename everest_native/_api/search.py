"""Searches several seasons of one star at once."""

from .._base.errors import InputError
from .._base.types import SeasonsLike
from .._base.warnings import issue
from .._io.host import Host, parse_host
from .._model.options import thread_count
from .._result.seasons import star_name
from .._search.options import FALSE_ALARM, MIN_PERIOD, Scope
from .candidates import Candidates, find_candidates
from .everest import Everest
from .seasons import opened


def search(
    seasons: SeasonsLike,
    min_period: float = MIN_PERIOD,
    max_period: float | None = None,
    false_alarm: float = FALSE_ALARM,
    *,
    host: Host | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Candidates:
    """Find and vet the transits in one star's campaigns, quarters or sectors, as `Everest.search` does in one.

    They may be of any missions and cadences, and years apart. Each season's crowding is allowed for, so depths are
    fractions of the target's own light. Where two cadences cover the same time, the shorter is used.

    Parameters
    ----------
    seasons
        Results of `detrend` or their files, light curves as for `from_light_curve`, or target pixel files, which are
        de-trended with the defaults. One, a list in any order, or a collection or search result of lightkurve.
    min_period, max_period, false_alarm, threads, progress
        As for `Everest.search`.
    host
        By default, that of the season which knows the star's radius best.

    Returns
    -------
    Candidates
        Strongest first. Times are full BJD if the missions count time differently.

    Raises
    ------
    InputError
        If they are of different stars or one is given twice, and as for `Everest.search`.

    Examples
    --------
    >>> found = everest.search([star])
    """
    if isinstance(min_period, Everest):
        raise InputError("the seasons must be one list, as in search([first, second])")
    scope, count = Scope.check(min_period, max_period, false_alarm), thread_count(threads)
    host = parse_host(host)
    stars = opened(seasons)
    records = [star._consistent() for star in stars]
    found = find_candidates(records, scope, count, progress, host)
    issue(found.warnings, star_name(records))
    return found
