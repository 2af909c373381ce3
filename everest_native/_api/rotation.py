"""The rotation period of one star, from any of its seasons."""

from .._base.errors import naming
from .._base.types import SeasonsLike
from .._base.warnings import issue
from .._model.options import thread_count
from .._result.seasons import star_name
from .._search.rotation import Rotation, find_rotation
from .seasons import opened


def rotation(stars: SeasonsLike, *, threads: int | None = None) -> Rotation:
    """Measure the period of rotation, as `Everest.rotation` does, in one season or several.

    Parameters
    ----------
    stars
        One star's seasons, as for `search`.
    threads
        By default, all cores up to 16. The result does not depend on it.

    Returns
    -------
    Rotation
        Its period lies between 0.1 days and half the longest season, or is None.

    Examples
    --------
    >>> round(everest.rotation([star]).period)
    11
    """
    count, records = thread_count(threads), [star._consistent() for star in opened(stars)]
    with naming(star_name(records)):
        found = find_rotation(records, count)
    issue(found.warnings, star_name(records))
    return found
