"""Co-trending of stars that are in memory."""

from collections.abc import Iterable

from .._base.errors import InputError, naming
from .._base.warnings import issue
from .._cbv.members import OUT_OF_STEP, assemble, choose_sources
from .._cbv.sysrem import Curve
from .._result.record import Record
from .everest import Everest


def cotrend(stars: Iterable[Everest]) -> None:
    """Find the slow trends that the stars of one campaign share, and remove them in each star's `fcor`.

    SysRem finds five co-trending basis vectors (CBVs) per segment in the long cadence stars' `flux`.
    Every star, short cadence too, gets them as `cbv`; its `fcor` becomes `flux` less its share of the
    first `cbv_num`. That is fitted together with the star's own variability, under a prior from the
    other stars, so slow rotation is spared. With fewer than ten long cadence stars there is an
    `EverestWarning`, and no star changes. No file is written.

    Raises
    ------
    InputError
        If `stars` holds anything but `Everest` objects of one campaign, quarter or sector.

    Examples
    --------
    >>> stars = [everest.detrend(path) for path in everest.example_field("sector", mission="TESS")]
    >>> everest.cotrend(stars)
    >>> stars[0].cbv.shape[1]
    5
    """
    records = _records(stars)
    inputs = [record.photometry for record in records]
    sources = [records[i] for i in choose_sources([star.step for star in inputs], [star.target.id for star in inputs])]
    joins = [[row for row in record.breakpoints if row < len(record.flux) - 1] for record in sources]
    numbered = [record.photometry.numbered for record in sources]
    ensemble, out_of_step = assemble(lambda place: Curve.from_record(sources[place]), joins, numbered)
    basis = ensemble.solve()
    if basis is not None:
        for record in records:
            with naming(record.photometry.label):
                basis.apply(record)
    for place in out_of_step:
        issue([OUT_OF_STEP], sources[place].photometry.label)
    issue(ensemble.warnings, "cotrend")


def _records(stars: Iterable[Everest]) -> list[Record]:
    if isinstance(stars, str) or not isinstance(stars, Iterable):
        raise InputError(f"stars is {stars!r}, but must be a list of Everest objects")
    records = []
    for star in stars:
        if not isinstance(star, Everest):
            raise InputError(f"stars holds {star!r}, but must hold Everest objects: from detrend, or Everest(path)")
        records.append(star._record)
    if not records:
        raise InputError("stars is empty, but must hold the de-trended stars of one campaign")
    targets = [record.photometry.target for record in records]
    seasons = {f"{t.mission.name} {t.mission.season_key.lower()} {t.season}" for t in targets if t.season is not None}
    missions = {target.mission.name for target in targets}
    for found in (seasons, missions):
        if len(found) > 1:
            raise InputError(f"the stars are of {' and '.join(sorted(found))}. Call cotrend once for each")
    longest = max((record.photometry for record in records), key=lambda star: star.time[-1] - star.time[0])
    for other in (record.photometry for record in records):
        if other.time[0] > longest.time[-1] or other.time[-1] < longest.time[0]:
            raise InputError(f"{other.label} and {longest.label} share no time. Give stars of one campaign")
    return records
