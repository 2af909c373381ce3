"""Makes the stars that stand for a format version, and lists all that a star holds.

    python tests/support/stored_stars.py

writes the present version's files into tests/stored. Files of released versions are never written again.
"""

import copy
import dataclasses
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import everest_native as everest
from everest_native._result.read import FORMAT_VERSION
from everest_native._sim import Companion, Field, Star, signals, write_field

STORED = Path(__file__).parents[1] / "stored"
PUBLIC = """id model time cadn fraw fraw_err flux fcor cbv cbv_num quality badmask nanmask outmask transitmask cdpp
    cdppr cdppv depth_kept lam kernel_params breakpoints aperture neighbors saturated planets transits period
    warnings"""


def rich_stars(folder):
    """Simulated stars that between them use every part of the format."""
    planet = signals.transit(2307.3, 1.9, 0.12, 0.002)
    stars = [
        Star(201000001, 15, planet, companions=(Companion(3, 0.5, 1.0),)),
        Star(201000002, 15.5, signals.rr_lyrae(0.45, 0.5)),
        Star(201000003, 15),
    ]
    host, variable, neighbor = write_field(folder, Field(seed=5, cadences=320), stars)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        npld = everest.detrend(host, neighbors=[neighbor], breakpoints=[150], planets=[(2307.0, 2.5, 0.1)], seed=7)
        npld.fit_transit(2307.3, 1.9, 0.12, impact=0.3)
        jpld = everest.detrend(variable, neighbors=[neighbor], model="jPLD")
    record = npld._record
    record.cbv = np.linspace(-1, 1, 320)[:, None] ** np.arange(1, 6)
    record.cbv_breakpoints = np.array([99, 319])
    record.warnings.append("λ, 'quotes', a / and a long tail" + " of text&" * 20)
    record.photometry.stamp.survey_image = np.arange(12.0).reshape(3, 4)
    npld.cbv_num = 2
    return {"npld": npld, "jpld": jpld}


def plain(value):
    """As JSON holds it, with NaN as None so that it compares equal."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if value != value else value


def public_contents(star):
    return {name: plain(getattr(star, name)) for name in PUBLIC.split()}


def all_contents(star):
    """The whole record, but for where it was read from."""
    record = copy.deepcopy(star._record)
    record.inputs = record.photometry.path = record.photometry.headers = None
    record.photometry.target = repr(record.photometry.target)
    return plain(record)


if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for model, made in rich_stars(scratch).items():
            with (STORED / f"format{FORMAT_VERSION}_{model}.json").open("x") as listing:
                json.dump(public_contents(made), listing)
            made.write(STORED / f"format{FORMAT_VERSION}_{model}.fits.gz")
