"""Fits a star, or solves for its model again, and fills its record with the outcome."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import naming
from .._base.native import BAD, MISSING, TRANSIT, core
from .._base.progress import progress_bar
from .._base.types import Bools, Floats
from .._base.warnings import collecting_warnings, warn
from .._io.header import number
from .._pixels.foreign.screen import screen
from .._pixels.photometry import Photometry
from .._planets.ephemeris import Planet, check_room, in_transit, place
from .._result.fcor import corrected_flux, fitted_rows
from .._result.guard import Guard
from .._result.record import JointFit, Record, usual_padding
from .attribution import attribute
from .compression import compressed
from .core_calls import FOREIGN, as_masks, call, core_arrays, solve_inputs
from .diagnostics import diagnose
from .inherited import inherit
from .loading import Loaded
from .neighbors import Regressors
from .noise import measure_transits
from .options import Settings
from .periodicity import Tone, stellar_period
from .shares import renew_shares
from .steps import steps_for

_METHODS = {"nPLD": "grid", "rPLD": "grid", "pPLD": "powell", "jPLD": "joint"}
_LONG = 20_000  # cadences, from which a fit takes long enough for a progress bar
# A period's amplitude over the noise of one cadence: from where its harmonics are worth fitting, and from
# where it spoils the paper's models, if it is also shorter than a day and a half.
_USEFUL_CONTRAST, _HARMFUL_CONTRAST, _HARMFUL_FREQUENCY = 2.0, 10.0, 1 / 1.5


def _breakpoints(star: Photometry, wanted: tuple[int, ...] | None) -> list[int]:
    """For the core: ending with the last row, or empty to have it find them."""
    count = len(star.time)
    if wanted is None:
        season = star.target.whole_season
        wanted = None if season is None else star.target.mission.breakpoints.get(season)
        if wanted is None or not _table_applies(star, wanted):
            return []
    return sorted({*wanted, count - 1})


def _table_applies(star: Photometry, breakpoints: Sequence[int]) -> bool:
    """The catalogue's rows hold only for a whole campaign of long cadence, 67 to 88 days."""
    count = len(star.time)
    if star.bin > 1 or count > 4400:
        return False
    if not breakpoints:
        return True
    start = number(star.headers.table, "TSTART")
    begins_late = start is not None and star.time[0] - start % star.target.mission.time_offset > 0.1
    return count >= 3200 and not begins_late and bool(np.all(np.diff(star.cadn) <= 1))


def _take_model(record: Record, result: dict[str, Any]) -> None:
    record.flux, record.cdpp, record.cdppr = result["flux"], result["cdpp"], result["cdpp_raw"]
    record.depth_kept = result["depth_kept"]
    if record.guard and record.guard.drift is not None:  # the core has not seen the raw flux
        record.cdppr = core.cdpp(record.photometry.pixels.sum(axis=1)[fitted_rows(record)], record.photometry.bin)
    record.fcor = corrected_flux(record)


def _period(star: Photometry, result: dict[str, Any], least_contrast: float) -> Tone | None:
    good = result["flags"] == 0
    raw = star.pixels.sum(axis=1)
    return stellar_period(star.time[good], result["flux"][good], raw[good], star.target.mission, least_contrast)


def _with_stellar_terms(
    star: Photometry, result: dict[str, Any], search: Callable[[dict[str, Any]], dict[str, Any]]
) -> tuple[dict[str, Any], float | None]:
    """If the star is periodic, fits it again with its harmonics. Returns the result and the period."""
    peak = _period(star, result, _USEFUL_CONTRAST)
    if peak is None:
        return result, None
    from .harmonics import stellar_terms  # SciPy is slow to import

    good = star.usable & ~np.isnan(result["flux"])
    terms = stellar_terms(star.time, result["flux"], good & (result["flags"] == 0), peak.frequency, star.target.mission)
    return search({"stellar_basis": terms.basis, "stellar_groups": terms.groups}), terms.period


def fit(
    loaded: Loaded, neighbors: Regressors, planets: Sequence[Planet], settings: Settings, masked: Bools | bool = False
) -> Record:
    """The whole method, on a star whose neighbours are chosen. The record has every warning on the way to it.

    `masked` (n) are transits without an ephemeris.
    """
    star = screen(loaded.star, loaded.patch) if settings.safeguards else loaded.star
    star = replace(star, warnings=[*star.warnings, *neighbors.gaps])  # these hold for as long as the vectors are reused
    with naming(star.label), collecting_warnings() as warnings:
        known = [place(planet, star.target.mission, star.time) for planet in planets]
        earlier, rows = inherit(loaded.stored, known)
        record = _fit(star, neighbors, earlier + known, rows | masked, settings, loaded.positions, loaded.star.screened)
    record.warnings = [*star.warnings, *neighbors.warnings, *warnings, *diagnose(record)]
    record.inputs = [path.resolve() for path in filter(None, [star.path, *neighbors.paths])]
    return record


def _fit(
    star: Photometry,
    neighbors: Regressors,
    known: list[Planet],
    masked: Bools | bool,
    settings: Settings,
    positions: Floats | None,
    guarded_before: bool,
) -> Record:
    neighbor_vectors = compressed(neighbors.vectors) if settings.model == "jPLD" else neighbors.vectors
    neighbor_vectors = np.ascontiguousarray(neighbor_vectors, float)
    transits: Bools = in_transit(known, star.time) | masked
    drift = None
    if settings.safeguards:
        star, drift = steps_for(star.target.mission).find_drift(star, neighbor_vectors, transits, guarded_before)
    flags = BAD * star.bad + MISSING * star.missing + TRANSIT * transits
    flags[list(star.foreign)] |= FOREIGN
    check_room(star.usable, flags > 0)
    breakpoints = _breakpoints(star, settings.breakpoints)
    positions = positions if settings.safeguards and not neighbor_vectors.size else None
    arrays = core_arrays(star, neighbor_vectors, flags, positions, drift)
    arrays |= {} if star.target_image is None else {"target_image": star.target_image}
    arrays |= {"image_moves": True} if star.target.mission.thruster_period else {}

    def search(stellar: dict[str, Any]) -> dict[str, Any]:
        with progress_bar(star.target.name, settings.progress, len(star.time) > _LONG) as progress:
            method, order = _METHODS[settings.model], settings.pld_order
            options = {"threads": settings.threads, "seed": settings.seed, "progress": progress}
            return call(
                core.detrend, arrays | stellar, method, order, breakpoints, safeguards=settings.safeguards, **options
            )

    result, period = search({}), None
    if settings.model == "jPLD":
        result, period = _with_stellar_terms(star, result, search)
    elif (peak := _period(star, result, _HARMFUL_CONTRAST)) and peak.frequency > _HARMFUL_FREQUENCY:
        warn(
            "fast_variable",
            f"the star varies by {2 * peak.amplitude:.1%} every {1 / peak.frequency:.4g} days, which this model's GP "
            "cannot follow. Systematics may remain, and the amplitude may be wrong: use model='jPLD'",
        )

    shape = (len(result["breakpoints"]), settings.pld_order)
    record = Record(
        photometry=star,
        neighbor_vectors=neighbor_vectors,
        neighbors=neighbors.ids,
        neighbor_fluxes=neighbors.fluxes,
        model="rPLD" if settings.model == "nPLD" and not neighbor_vectors.size else settings.model,
        breakpoints=np.array(result["breakpoints"]),
        lam=result["lam"].reshape(shape),
        kernel_params=np.array(result["kernel"]),
        blend_joins=result["blend_joins"],
        scale_in_dips=result["scale_in_dips"],
        planets=known,
        cdppv=float(result["cdpp_validation"].mean()),
        cdpp_by_order=result["cdpp_by_order"],
        lambda_grid=result["lambda_grid"],
        seed=settings.seed,
        **as_masks(result["flags"], flags),
    )
    if settings.model == "jPLD":
        record.joint = JointFit(
            result["neighbor_lam"].reshape(shape),
            result["noise_scale"],
            result["log_flux"],
            result["stellar_model"],
            period,
        )
    else:
        record.validation = result["validation"].reshape(*shape, len(result["lambda_grid"]), -1)
    if done := result["safeguards"]:
        terms, images = done["signals"].reshape(-1, len(flags)).T, done["images"].reshape(-1, star.pixels.shape[1])
        signals = attribute(star, result["signals"], not done["own_pixels"])
        record.guard = Guard(done["own_pixels"], terms, images, done["waves"], signals, positions, drift)
    _take_model(record, result)
    if shape[0] < len(breakpoints):
        warn("segment_merged", "a segment had almost no usable cadences, and was merged with the one beside it")
    if found := np.sum((result["flags"] & TRANSIT > 0) & ~transits):
        warn(
            "eclipses_masked",
            f"deep transits or eclipses were found, and their {found} cadences are masked (transitmask)",
        )
    return record


def recompute(record: Record, threads: int) -> None:
    """The final model again, from the record's hyperparameters and masks."""
    star, lam = record.photometry, np.asarray(record.lam, float)
    if not star.has_pixels:  # its flux is as it was given
        record.transits = measure_transits(record, threads)
        return
    arrays, hyperparameters, stored = solve_inputs(record)
    result = call(core.compute, arrays, hyperparameters, threads=threads)

    for name, rows in as_masks(stored | result["flags"], stored).items():
        setattr(record, name, rows)
    _take_model(record, result)
    renew_shares(record, arrays, cured=bool(result["signals"]))
    record.transits = measure_transits(record, threads)
    if record.padding is not None and len(lam) > 1:
        warn(
            "padding_changed",
            f"the stored flux was fitted with {record.padding} cadences beyond each break (BPAD), and this one with "
            f"{usual_padding(star)}. They differ, most of all near the breakpoints",
        )
    record.padding = None
    if result["rounding_limited"]:
        warn(
            "lambda_too_large",
            f"the stored λ reaches {lam.max():.1e}, where double precision fails, so the flux depends on rounding "
            "by up to about 100 ppm. detrend() on this file chooses a safe λ",
        )
