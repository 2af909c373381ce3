"""Puts stars and records into the form that the core takes, and its flags back into masks."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._base.errors import InputError
from .._base.native import BAD, MISSING, OUTLIER, TRANSIT
from .._base.types import Floats, Ints
from .._pixels.photometry import Photometry
from .._planets.ephemeris import check_room
from .._result.record import Record, check_is_whole
from .options import parse_breakpoints
from .steps import steps_for
from .transit_outliers import in_transit_outliers

T = TypeVar("T")

FOREIGN = 128  # not the core's, which takes these rows as bad
_MASKS = {"badmask": BAD, "nanmask": MISSING, "outmask": OUTLIER, "transitmask": TRANSIT, "foreignmask": FOREIGN}


def call(function: Callable[..., T], *arguments: Any, **options: Any) -> T:
    try:
        return function(*arguments, **options)
    except ValueError as error:  # std::invalid_argument
        raise InputError(str(error)) from None


def core_arrays(
    star: Photometry, neighbor_vectors: Floats, flags: Ints, positions: Floats | None, drift: Floats | None
) -> dict[str, Any]:
    pixels = star.pixels
    if drift is not None:
        valid = flags & (BAD | MISSING | FOREIGN) == 0
        pixels, neighbor_vectors = steps_for(star.target.mission).remove_drift(star, neighbor_vectors, drift, valid)
    named = {
        "time": star.time,
        "pixels": pixels,
        "flux_err": star.flux_err,
        "neighbors": neighbor_vectors,
    }
    named |= {} if positions is None else {"positions": positions}
    arrays: dict[str, Any] = {name: np.ascontiguousarray(array, dtype=float) for name, array in named.items()}
    return arrays | {"flags": np.where(flags & FOREIGN, flags ^ FOREIGN | BAD, flags).astype(np.uint8)}


def as_masks(flags: Ints, given: Ints) -> dict[str, Any]:
    """From the core's `flags`, and those that it was `given`, which tell foreign rows from bad ones."""
    flags = np.where(given & FOREIGN, flags & (0xFF ^ BAD) | given & (BAD | FOREIGN), flags)
    return {name: np.flatnonzero(flags & bit) for name, bit in _MASKS.items()}


def solve_inputs(record: Record) -> tuple[dict[str, Any], dict[str, Any], Ints]:
    """The arrays and hyperparameters of the record's final model, and its masks as flags."""
    check_is_whole(record)
    star = record.photometry
    count = len(star.time)
    flags = np.zeros(count, np.uint8)
    for name, bit in _MASKS.items():
        flags[getattr(record, name)] |= bit
    stored = flags.copy()

    shapes = np.zeros((count, len(record.transits)))
    for column, transit in enumerate(record.transits):
        shapes[:, column] = transit.shape(star.time)
    # A fitted transit's cadences are the data for its depth, even if they were masked or clipped as dips.
    flags[shapes.any(axis=1)] &= 0xFF ^ (TRANSIT | OUTLIER)
    flags[in_transit_outliers(record, shapes)] |= OUTLIER
    check_room(flags & (BAD | MISSING) == 0, flags > 0)

    lam, kernel = np.asarray(record.lam, float), np.asarray(record.kernel_params, float)
    hyperparameters = {
        "breakpoints": list(parse_breakpoints(record.breakpoints) or ()),
        "pld_order": lam.shape[1],
        "lam": lam.ravel().tolist(),
        "kernel": kernel.tolist(),
        "blend_joins": record.blend_joins,
        "scale_in_dips": record.scale_in_dips,
    }
    if joint := record.joint:
        hyperparameters |= {"neighbor_lam": joint.neighbor_lam.ravel().tolist(), "noise_scale": joint.noise_scale}
        hyperparameters |= {"log_flux": joint.log_flux, "stellar_model": joint.stellar_model.tolist()}
    if guard := record.guard:
        held = {"own_pixels": guard.own_pixels, "signals": guard.terms.T, "images": guard.images, "waves": guard.waves}
        hyperparameters["safeguards"] = held
    positions, drift = (guard.positions, guard.drift) if guard else (None, None)
    arrays = core_arrays(star, record.neighbor_vectors, flags, positions, drift)
    return arrays | {"transit_shapes": shapes}, hyperparameters, stored
