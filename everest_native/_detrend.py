"""The two ways to de-trend a star: from a file, or from arrays."""

import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import _neighbors
from ._aperture import aperture_kind
from ._arrays import as_floats, from_arrays
from ._errors import InputError, integer, naming, warn
from ._fit import Settings, fit
from ._fits import as_path
from ._ids import epic_number
from ._limits import DEFAULT_NEIGHBORS, MOST_NEIGHBORS
from ._missions import mission_named
from ._photometry import Photometry
from ._record import Record
from ._scene import percentiles
from ._sources import load
from ._star import Everest, wrap
from ._types import Floats, PathLike


def detrend(
    source: Any,
    *,
    model: str = "nPLD",
    neighbors: int | PathLike | Iterable[PathLike] | None = DEFAULT_NEIGHBORS,
    aperture: Any = "auto",
    planets: Iterable[Sequence[float]] = (),
    breakpoints: str | Sequence[int] | None = "auto",
    pld_order: int = 3,
    threads: int | None = None,
    seed: int = 0,
    quality_bitmask: int | None = None,
    progress: bool | None = None,
    campaign: int | None = None,
    cadence: str | None = None,
) -> Everest:
    """Remove the spacecraft's motion from one star's light curve. No file is written, downloads aside.

    The instrumental model is m = S (S + K)^-1 y. Here y is the flux summed over the aperture, K is
    the covariance of the star and its noise, and S = sum_n lambda_n X_n X_n^T is that of the
    products of n fractional pixel fluxes. Cross-validation chooses each lambda_n.

    Parameters
    ----------
    source
        A target pixel file of K2, Kepler or TESS, plain or gzipped; an EVEREST 2.0 light curve file;
        a lightkurve target pixel file; or an EPIC number, such as 201367065 or "EPIC 201367065". Only
        for a number is the network used, and a file of that name goes before it.
    model
        "nPLD" regresses on the star's and its neighbours' pixels, "rPLD" on the star's alone, and
        "pPLD" refines nPLD's lambda by Powell's method. "jPLD" fits the star and the motion jointly,
        with harmonics if the star is periodic: use it for variable stars. Any letter case.
    neighbors
        How many to choose from the files beside `source`; a folder to choose ten from; or a list of
        files, all of which are used. With a count, an EVEREST file's stored neighbours are reused,
        and an EPIC number's come from the archive.
    aperture
        "auto", "pipeline", "all", a boolean image of the stamp's shape, or the star's K2SFF file.
        For an EPIC number, "auto" takes the archive's K2SFF mask if there is a usable one.
    planets
        (t0, period, duration) triples in days, masked before anything is fitted. t0 is in the file's
        time system, or a full BJD.
    breakpoints
        "auto", or the last row of each segment that is fitted on its own. () gives one segment.
    pld_order
        The highest order of pixel products, 1 to 3.
    threads
        By default, all cores up to 16. The result does not depend on it.
    seed
        For the choice of neighbours and the optimisers' restarts.
    quality_bitmask
        The QUALITY bits that keep a cadence out of the fit. By default, the paper's.
    progress
        Whether to show a progress bar. By default, for short cadence and downloads on a terminal.
    campaign
        Which of an EPIC number's campaigns, if it has several. The halves of the split campaigns are
        91, 92, 101, 102, 111 and 112. A file must be of this campaign.
    cadence
        "long", which is an EPIC number's default, or "short". A file must be of this cadence.

    Raises
    ------
    InputError
        If a file or option cannot be used. Doubts are issued as `EverestWarning`.
    EverestError
        If the star's pixels cannot be downloaded.
    """
    settings = Settings.check(model, breakpoints, pld_order, threads, seed, quality_bitmask, progress)
    notes: list[str] = []
    if epic := epic_number(source):
        star, (vectors, ids, paths) = _from_archive(epic, campaign, cadence, aperture, neighbors, settings, notes)
    else:
        if isinstance(source, numbers.Integral):
            raise InputError(f"source is {source!r}, but must be a path or an EPIC number, such as 201367065")
        star, stored = load(source, aperture, settings.quality_bitmask)
        _check_choice(star, campaign, cadence)
        vectors, ids, paths = gather_neighbors(star, stored, neighbors, settings, notes)
    with naming(star.label):
        record = fit(star, vectors, ids, planets, settings, notes)
    if aperture_kind(aperture) == "k2sff":
        paths.append(as_path(aperture))
    record.inputs = [path.resolve() for path in record.inputs + paths]
    warn(record.warnings, star.label)
    return wrap(record, settings.threads)


def _from_archive(
    epic: int, campaign: Any, cadence: Any, aperture: Any, neighbors: Any, settings: Settings, notes: list[str]
) -> tuple[Photometry, _neighbors.Regressors]:
    from ._archive import client, products
    from ._archive.neighbors import choose
    from ._archive.star import open_star

    # A wrong option should not wait for a download to be found out.
    aperture_kind(aperture)
    wanted = integer("neighbors", neighbors, 0, MOST_NEIGHBORS) if isinstance(neighbors, numbers.Number) else 0
    product, campaign = (
        products.pixel_product("long" if cadence is None else cadence),
        products.check_campaign(campaign),
    )

    archive = client.Client(settings.progress)
    path, campaign = products.find(archive, product, epic, campaign)
    star = open_star(archive, path, epic, campaign, aperture, settings.quality_bitmask, notes)
    if not wanted or settings.model == "rPLD":
        return star, gather_neighbors(star, None, neighbors, settings, notes)
    chosen = choose(archive, star, product, campaign, wanted, settings.seed, notes)
    return star, _neighbors.regressors(star, chosen, wanted, settings.model, notes)


def _check_choice(star: Photometry, campaign: Any, cadence: Any) -> None:
    """A file leaves nothing to choose, but must not pass for another campaign or cadence than was asked for."""
    target = star.target
    if campaign is not None and campaign not in (target.season, target.whole_season):
        held = f"{target.mission.season_key.lower()} {target.season}"
        raise InputError(f"{star.label}: campaign is {campaign!r}, but this file is of {held}. Leave campaign out")
    mode = target.mode or ("short" if star.bin > 1 else "long")
    if cadence is not None and str(cadence).lower() != mode:
        raise InputError(f"{star.label}: cadence is {cadence!r}, but this file's is {mode!r}. Leave cadence out")


def gather_neighbors(
    star: Photometry, stored: Record | None, neighbors: Any, settings: Settings, notes: list[str]
) -> _neighbors.Regressors:
    """For any form of the `neighbors` option."""
    wanted, folder, paths = DEFAULT_NEIGHBORS, None, None
    if neighbors is None or isinstance(neighbors, numbers.Number):
        wanted = integer("neighbors", 0 if neighbors is None else neighbors, 0, MOST_NEIGHBORS)
        folder = star.path.parent if star.path else None
        if wanted and settings.model != "rPLD" and (reused := _neighbors.stored_regressors(stored)):
            return reused
    elif isinstance(neighbors, str | os.PathLike) and not as_path(neighbors).is_file():
        folder = as_path(neighbors)
    else:
        paths = _as_paths(neighbors)
        wanted = len(paths)

    chosen = []
    if settings.model != "rPLD":
        if paths:
            chosen = _neighbors.listed(star, paths, settings.threads)
        elif folder and wanted:
            chosen = _neighbors.choose(star, _neighbors.index_folder(folder), wanted, settings.seed, settings.threads)
    return _neighbors.regressors(star, chosen, wanted, settings.model, notes)


def _as_paths(neighbors: Any) -> list[Path]:
    try:
        paths = [as_path(path) for path in ([neighbors] if isinstance(neighbors, str | os.PathLike) else neighbors)]
    except TypeError:
        raise InputError(f"neighbors is {neighbors!r}, but must be a count, a folder or a list of files") from None
    integer("the number of neighbours", len(paths), 0, MOST_NEIGHBORS)
    return paths


def detrend_arrays(
    time: Any,
    pixels: Any,
    flux_err: Any = None,
    *,
    neighbors: Any = None,
    quality: Any = None,
    mask: Any = None,
    cadn: Any = None,
    mission: str = "K2",
    model: str = "nPLD",
    planets: Iterable[Sequence[float]] = (),
    breakpoints: str | Sequence[int] | None = "auto",
    pld_order: int = 3,
    threads: int | None = None,
    seed: int = 0,
    quality_bitmask: int | None = None,
    progress: bool | None = None,
) -> Everest:
    """The same fit as `detrend`, without files. Options not listed here are as there.

    Arrays may have any byte order, precision or strides, and may be masked or carry astropy units.
    The caller has subtracted the sky, and summed each saturated column into one pixel.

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
    """
    settings = Settings.check(model, breakpoints, pld_order, threads, seed, quality_bitmask, progress)
    star, order = from_arrays(
        time, pixels, flux_err, quality=quality, cadn=cadn, mask=mask,
        mission=mission_named(mission), quality_bitmask=settings.quality_bitmask,
    )  # fmt: skip
    others = [] if neighbors is None or settings.model == "rPLD" else neighbors
    others = others if isinstance(others, list | tuple) else [others]
    integer("the number of neighbours", len(others), 0, MOST_NEIGHBORS)
    blocks = [_fractions(as_floats("a neighbour", other), order, star) for other in others]
    vectors = np.hstack([np.zeros((len(star.time), 0)), *blocks])
    record = fit(star, vectors, [0] * len(blocks), planets, settings, [])
    warn(record.warnings, star.label)
    return wrap(record, settings.threads)


def _fractions(pixels: Floats, order: Any, star: Photometry) -> Floats:
    """One neighbour's fractional fluxes, interpolated over the cadences at which it has none."""
    count = len(star.time)
    if pixels.ndim not in (2, 3) or len(pixels) != count or not pixels.size:
        raise InputError(f"a neighbour has shape {pixels.shape}, but must be ({count}, pixels) to match time")
    pixels = pixels.reshape(count, -1)[order]
    pixels = pixels[:, np.isfinite(pixels).mean(axis=0) > 0.5]
    flux = pixels.sum(axis=1)
    good = np.isfinite(flux) & (flux > 0.01 * abs(percentiles(flux, 50)[0]))
    if good.sum() < count / 2:
        raise InputError("a neighbour has no positive flux at most cadences. Give a bright star's pixels")
    return np.column_stack([np.interp(star.time, star.time[good], pixel[good] / flux[good]) for pixel in pixels.T])
