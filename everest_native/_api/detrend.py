"""The two ways to de-trend a star: from a file, or from arrays."""

import numbers
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.convert import as_floats, as_path
from .._base.epic import epic_number
from .._base.errors import InputError, integer, naming
from .._base.limits import DEFAULT_NEIGHBORS, MOST_NEIGHBORS
from .._base.missions import mission_named
from .._base.types import (
    ApertureLike,
    AstropyTime,
    BitmaskLike,
    BreakpointsLike,
    NeighborsLike,
    PixelSource,
    PlanetsLike,
)
from .._base.warnings import CodedWarning, collecting_warnings, issue
from .._io.host import Host, parse_host
from .._model.fit import fit
from .._model.loading import Loaded, load
from .._model.neighbor_vectors import from_array
from .._model.neighbors import Regressors
from .._model.options import Settings, parse_neighbors
from .._model.steps import steps_for
from .._pixels.aperture import parse_aperture
from .._pixels.arrays import from_arrays
from .._pixels.magnitude_bound import with_host
from .._pixels.photometry import Photometry
from .._planets.ephemeris import parse_planets
from .._result.masks import as_switches
from .everest import Everest, wrap
from .neighbors import neighbors_of

_NO_NEIGHBORS = CodedWarning(
    "no_neighbors",
    "no neighbours were given, so rPLD is run instead of nPLD. For 10 to 20 % less noise, pass other stars' pixels "
    "as neighbors; or choose model='rPLD'",
)


def detrend(
    source: PixelSource | int,
    *,
    model: str = "nPLD",
    neighbors: NeighborsLike = DEFAULT_NEIGHBORS,
    aperture: ApertureLike = "auto",
    planets: PlanetsLike = (),
    breakpoints: BreakpointsLike = "auto",
    pld_order: int = 3,
    threads: int | None = None,
    seed: int = 0,
    safeguards: bool = True,
    quality_bitmask: BitmaskLike = None,
    progress: bool | None = None,
    campaign: int | None = None,
    cadence: str | None = None,
    host: Host | None = None,
) -> Everest:
    """Remove the spacecraft's motion from one star's light curve. No file is written, downloads aside.

    The instrumental model is `m = S (S + K)^-1 y`. Here y is the flux summed over the aperture, K is
    the covariance of the star and its noise, and `S = sum_n lambda_n X_n X_n^T` is that of the
    products of n fractional pixel fluxes. Cross-validation chooses each lambda.

    Parameters
    ----------
    source
        A target pixel file of K2, Kepler or TESS, plain or gzipped; an EVEREST 2.0 light curve file;
        a lightkurve target pixel file; or an EPIC number, such as 201367065 or "EPIC 201367065". Only
        for a number is the network used, and a file of that name goes before it.
    model
        "nPLD" regresses on the star's and its neighbours' pixels, "rPLD" on the star's alone, and
        "pPLD" refines nPLD's lambda by Powell's method. "jPLD" fits the star and the motion jointly,
        with harmonics if the star is periodic: use it for variable stars and large campaigns. Any letter case.
    neighbors
        How many to choose from the files beside `source`; a folder to choose ten from; or a list of
        files or lightkurve's pixel files, all of which are used. Of a collection or search result of
        lightkurve, the other stars of the same season are used. With a count, an EVEREST file's stored
        neighbours are reused, and an EPIC number's come from the archive.
    aperture
        "auto", "pipeline", "threshold" (lightkurve's), "all", a boolean image of the stamp's shape, or the
        star's K2SFF file.
        For an EPIC number, "auto" takes the archive's K2SFF mask if there is a usable one.
    planets
        (t0, period, duration) triples in days, masked before anything is fitted. t0 is in the file's
        time system, or a full BJD. They are added to those of a result file given as `source`.
    breakpoints
        "auto", or the last row of each segment that is fitted on its own. () gives one segment.
    pld_order
        The highest order of pixel products, 1 to 3.
    threads
        By default, all cores up to 16. The result does not depend on it.
    seed
        For the choice of neighbours. Nothing in the fit itself is random.
    safeguards
        Whether to keep the star's signals and slow trends at their size in `fraw`, and to flag foreign light.
        A weak trend of weeks in TESS, or of months in Kepler, may go with the drift. False gives the paper's fit.
    quality_bitmask
        The QUALITY bits that keep a cadence out of the fit. By default, the paper's, less K2's bit 16 where
        the mission ignores it, and with TESS's bit 13 unless the file is a cutout. "none", "default", "hard" and
        "hardest" mean what they do in lightkurve.
    progress
        Whether to show a progress bar. By default, for short cadence and downloads on a terminal.
    campaign
        Which of an EPIC number's campaigns, if it has several. The halves of the split campaigns are
        91, 92, 101, 102, 111 and 112. A file must be of this campaign.
    cadence
        "long", which is an EPIC number's default, or "short". A file must be of this cadence.
    host
        What is known of the star; by default, the header's values. It is stored with the result, for the search. Its
        magnitude bounds `crowding`, and its proper motion tells where a cutout's target is now.

    Returns
    -------
    Everest
        The light curve, with one row for each of the input.

    Raises
    ------
    InputError
        If a file or option cannot be used. Warnings are issued as `EverestWarning`.
    EverestError
        If the star's pixels cannot be downloaded.

    Examples
    --------
    >>> known = everest.detrend(paths[0], model="jPLD", planets=[(2309.3, 6.21, 0.15)])
    >>> known.cdpp < known.cdppr / 5
    True
    """
    settings = Settings.check(model, breakpoints, pld_order, threads, seed, quality_bitmask, progress, safeguards)
    wanted, host = parse_neighbors(neighbors), parse_host(host)
    epic = epic_number(source)
    with naming(as_path(source)) if isinstance(source, str | os.PathLike) and not epic else nullcontext():
        mask, known = parse_aperture(aperture), parse_planets(planets)
    if epic:
        from .._archive.target import by_number

        loaded, home = by_number(epic, campaign, cadence, mask, wanted.count, settings)
        loaded = loaded._replace(star=with_host(loaded.star, host))
        chosen = neighbors_of(loaded, wanted, settings, home)
    elif isinstance(source, numbers.Integral):
        raise InputError(f"source is {source!r}, but must be a path or an EPIC number, such as 201367065")
    else:
        loaded = load(source, mask, settings.quality_bitmask, host=host)
        _check_choice(loaded.star, campaign, cadence)
        chosen = neighbors_of(loaded, wanted, settings)
    record = fit(loaded, chosen, known, settings)
    record.inputs += [mask.file.resolve()] if mask.file else []
    issue(record.warnings, loaded.star.label)
    return wrap(record, settings.threads)


def _check_choice(star: Photometry, campaign: int | None, cadence: str | None) -> None:
    """A file leaves nothing to choose, but must not pass for another campaign or cadence than was asked for."""
    target = star.target
    if campaign is not None and campaign not in (target.season, target.whole_season):
        held = f"{target.mission.season_key.lower()} {target.season}"
        raise InputError(f"{star.label}: campaign is {campaign!r}, but this file is of {held}. Leave campaign out")
    mode = target.mode or ("short" if star.bin > 1 else "long")
    if cadence is not None and str(cadence).lower() != mode:
        raise InputError(f"{star.label}: cadence is {cadence!r}, but this file's is {mode!r}. Leave cadence out")


def detrend_arrays(
    time: ArrayLike | AstropyTime,
    pixels: ArrayLike,
    flux_err: ArrayLike | None = None,
    *,
    neighbors: Sequence[ArrayLike] | ArrayLike | None = None,
    quality: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    cadn: ArrayLike | None = None,
    mission: str = "K2",
    model: str = "nPLD",
    planets: PlanetsLike = (),
    breakpoints: BreakpointsLike = "auto",
    pld_order: int = 3,
    threads: int | None = None,
    seed: int = 0,
    safeguards: bool = True,
    quality_bitmask: BitmaskLike = None,
    progress: bool | None = None,
    host: Host | None = None,
) -> Everest:
    """The same fit as `detrend`, without files. Options not listed here are as there.

    Arrays may have any byte order, precision or strides, and may be masked or carry astropy units.
    The caller has subtracted the background, and summed each saturated column into one pixel.

    Parameters
    ----------
    time
        (cadences) Days, as the mission counts them or as full BJD; or an astropy Time.
    pixels
        (cadences, pixels) or (cadences, rows, columns): the flux of the pixels to be summed, in e-/s.
    flux_err
        (cadences) for the sum, or the shape of `pixels`. None estimates it from the scatter.
    neighbors
        A list of other stars' pixels at the same cadences, each shaped like `pixels` and NaN where bad.
    quality
        (cadences) The mission's QUALITY flags.
    mask
        (cadences) True at further cadences to leave out of the fit.
    cadn
        (cadences) The mission's cadence numbers.
    mission
        "K2", "Kepler" or "TESS": the time system and the meaning of `quality`.

    Returns
    -------
    Everest
        Without a stamp, an `id` or a `crowding`.

    Examples
    --------
    >>> from astropy.io import fits
    >>> table = fits.getdata(paths[0])
    >>> summed = everest.detrend_arrays(table["TIME"], table["FLUX"], table["FLUX_ERR"], model="rPLD")
    """
    settings = Settings.check(model, breakpoints, pld_order, threads, seed, quality_bitmask, progress, safeguards)
    known, host = parse_planets(planets), parse_host(host) or Host()
    with collecting_warnings() as warnings:
        star, order = from_arrays(
            time, pixels, flux_err, quality=quality, cadn=cadn, mask=mask,
            mission=mission_named(mission), quality_bitmask=settings.quality_bitmask,
        )  # fmt: skip
    given = [] if neighbors is None or settings.model == "rPLD" else neighbors
    others: Sequence[object] = given if isinstance(given, list | tuple) else [given]
    integer("the number of neighbours", len(others), 0, MOST_NEIGHBORS)
    parts = [from_array(as_floats("a neighbour", other), order, star) for other in others]
    vectors = steps_for(star.target.mission).combine(star, [fractions for fractions, _ in parts])
    fluxes = np.column_stack([flux for _, flux in parts]) if parts else None
    as_switches("mask", mask, len(star.time))
    alone = [_NO_NEIGHBORS] if settings.model == "nPLD" and not parts else []
    chosen = Regressors(vectors, [0] * len(parts), warnings=alone, fluxes=fluxes)
    record = fit(Loaded(replace(star, warnings=warnings, host=host)), chosen, known, settings)
    issue(record.warnings, star.label)
    return wrap(record, settings.threads)
