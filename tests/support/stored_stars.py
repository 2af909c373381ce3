"""Makes the stars that stand for a format version, and lists all that a star holds.

    python tests/support/stored_stars.py

writes those of the present version's files that tests/stored lacks. None is ever written again.
"""

import copy
import dataclasses
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import everest_native as everest
from everest_native._base.former_warnings import with_codes
from everest_native._result.read import FORMAT_VERSION
from everest_native._result.record import CBV_PATTERNS, MOST_CBVS
from everest_native._sim import Companion, Field, Star, signals, write_field

STORED = Path(__file__).parents[1] / "stored"
PUBLIC = """id model time cadn fraw fraw_err flux fcor cbv cbv_num quality badmask nanmask outmask transitmask cdpp
    cdppr cdppv depth_kept lam kernel_params breakpoints aperture neighbors saturated planets transits period
    warnings foreignmask"""
KINDS = ("npld", "jpld", "blend", "tess", "lean")
_BEFORE_FORMAT_2 = {"foreignmask": [], "signals": None, "cbv_prior": None}


def rich_stars(folder):
    """Simulated stars that between them use every part of the format."""
    planet = signals.transit(2307.3, 1.9, 0.12, 0.002)
    stars = [
        Star(201000001, 15, planet, companions=(Companion(3, 0.5, 1.0),)),
        Star(201000002, 15.5, signals.rr_lyrae(0.45, 0.5)),
        Star(201000003, 15),
        Star(201000004, 13, None, (7, 8), (Companion(2, 0.5, 1.0, signals.contact_binary(0.6, 0.2)),)),
    ]
    host, variable, neighbor, pair = write_field(folder, Field(seed=5, cadences=320), stars)
    cutting = np.zeros((7, 8), bool)  # through the companion's light, so that its signal leaks
    cutting[2:6, 2:7] = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        npld = everest.detrend(host, neighbors=[neighbor], breakpoints=[150], planets=[(2307.0, 2.5, 0.1)], seed=7)
        npld.host = everest.Host(0.8, 0.05, 1.7, 0.3, 15.1, (0.5, 0.2), (-12.5, 30.0))
        npld.fit_transit(2307.3, 1.9, 0.12, impact=0.3)
        jpld = everest.detrend(variable, neighbors=[neighbor], model="jPLD")
        blend = everest.detrend(pair, model="rPLD", aperture=cutting)
        blend.foreignmask = blend._record.photometry.foreign = (200, 201, 202, 203)  # as if the search had found them
        blend.compute()
        sector = Field(seed=5, cadences=320, mission="TESS", campaign=15, subtract_sky=False, roll=4)
        (cutout,) = write_field(folder, sector, [Star(5, 13, None, (7, 7), (Companion(1.6, 0.5, 0.0),))])
        tess = everest.detrend(cutout, model="rPLD", pld_order=2)
        assert all(part is not None for part in (tess._record.guard.drift, tess._record.photometry.target_image))
    record = npld._record
    record.cbv = np.linspace(-1, 1, 320)[:, None] ** np.arange(1, 6)
    record.cbv_breakpoints = np.array([99, 319])
    record.cbv_prior = np.linspace(1e-4, 5e-3, 2 * (2 + CBV_PATTERNS) * MOST_CBVS).reshape(2, -1, MOST_CBVS)
    record.warnings += with_codes(["λ, 'quotes', a / and a long tail" + " of text&" * 20])
    record.photometry.stamp.survey_image = np.arange(12.0).reshape(3, 4)
    npld.cbv_num = 2
    lean = everest.Everest(npld.write(Path(folder, "lean.fits"), pixels=False))
    return dict(zip(KINDS, (npld, jpld, blend, tess, lean), strict=True))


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
    """The attributes, and what a user sees of the record only in plots and in `fcor`."""
    record = star._record
    behind = {"signals": record.guard and tuple(record.guard.signals), "cbv_prior": record.cbv_prior}
    named = {name: getattr(star, name) for name in PUBLIC.split()} | behind
    if margin := record.photometry.margin:  # format 3
        named |= {"host": star.host, "margin": [margin.places, margin.per_bin, margin.light[:, ::40]]}
    return {name: plain(value) for name, value in named.items()}


def listed_contents(path):
    """What `public_contents` must give for a stored file or pickle. An older one has none of the newer parts."""
    return _BEFORE_FORMAT_2 | json.loads(path.with_suffix("").with_suffix(".json").read_text())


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
            listing = STORED / f"format{FORMAT_VERSION}_{model}.json"
            if not listing.exists():
                listing.write_text(json.dumps(public_contents(made)))
                made.write(listing.with_suffix(".fits.gz"))
