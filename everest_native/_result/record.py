"""Everything that one de-trended star consists of, and that its file stores."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.former_warnings import with_codes
from .._base.statistics import quick_median, sample_rows
from .._base.types import Floats, Ints
from .._base.warnings import CodedWarning
from .._pixels.photometry import BAD_BIT, FOREIGN_BIT, NAN_BIT, OUTLIER_BIT, TRANSIT_BIT, Photometry
from .._planets.ephemeris import FittedTransit, Planet
from .guard import Guard

MODELS = ("nPLD", "rPLD", "pPLD", "jPLD")
MOST_CBVS = 5
CBV_PATTERNS = 3  # combinations of the vectors in their prior; a dozen stars can show no more


def _none() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class JointFit:
    """The hyperparameters that only jPLD has."""

    neighbor_lam: Floats  # like `lam`, which is then for the target's own vectors alone
    noise_scale: float  # multiplies the errors
    log_flux: bool  # the model multiplies the flux
    stellar_model: Floats  # (n) the star's periodic terms, as a fraction of the flux; empty if it has none
    period: float | None  # days


@dataclass
class Record:
    """Shapes are in cadences n, segments s and PLD orders o. CDPP is in ppm; NaN means unknown."""

    photometry: Photometry
    neighbor_vectors: Floats  # (n, any) the neighbours' pixels; compressed for jPLD, and their patterns in TESS
    neighbors: list[int]  # their catalogue numbers; 0 for a star that has none
    model: str

    breakpoints: Ints  # (s)
    lam: Floats  # (s, o)
    kernel_params: Floats  # white, amplitude, timescale
    blend_joins: bool

    badmask: Ints
    nanmask: Ints
    outmask: Ints
    transitmask: Ints
    foreignmask: Ints = field(default_factory=lambda: np.zeros(0, int))

    flux: Floats = field(default_factory=_none)  # (n)
    fcor: Floats = field(default_factory=_none)  # (n)
    neighbor_fluxes: Floats | None = None  # (n, neighbours) their summed fluxes, over their medians
    cbv: Floats | None = None  # (n, MOST_CBVS)
    cbv_breakpoints: Ints | None = None  # the last row of each of the CBVs' segments; None: the star's own
    # (the CBVs' segments, 2 + CBV_PATTERNS, MOST_CBVS) The coefficients of the other stars, as fractions of the flux:
    # their centre, the standard deviation of each on its own, and that of each pattern in which they vary together.
    cbv_prior: Floats | None = None  # None: `fcor` is by plain least squares, as in the original
    cbv_num: int = 1
    scale_in_dips: bool = False
    padding: int | None = None  # cadences fitted beyond each break, if a file's flux had other than the usual
    joint: JointFit | None = None
    guard: Guard | None = None  # None for a fit without safeguards
    planets: list[Planet] = field(default_factory=list)
    transits: list[FittedTransit] = field(default_factory=list)

    cdpp: float = math.nan
    cdppr: float = math.nan
    cdppv: float = math.nan
    depth_kept: float = math.nan
    cdpp_by_order: Floats = field(default_factory=_none)  # (o)
    lambda_grid: Floats = field(default_factory=_none)  # (grid)
    validation: Floats | None = None  # (s, o, grid, folds) ppm

    lean: bool = False  # it has no pixels and no neighbours: `photometry.pixels` is their sum
    seed: int = 0
    warnings: list[CodedWarning] = field(default_factory=list)
    inputs: list[Path] = field(default_factory=list)  # the files read, which write() must spare; not stored
    computed_from: list[str] | None = None  # the masks and hyperparameters behind `flux`, as text; not stored

    def __setstate__(self, state: dict[str, object]) -> None:
        """Older pickles lack the newer fields."""
        vars(self).update({"foreignmask": np.zeros(0, int)}, **state)
        self.warnings = with_codes(self.warnings)

    @property
    def periodic(self) -> bool:
        """Whether jPLD has a model of the star's periodic terms."""
        return self.joint is not None and self.joint.stellar_model.size > 0

    @property
    def has_projections(self) -> bool:
        """Whether a signal was projected out of the regressors. A blended target's image takes one term of its own."""
        return self.guard is not None and self.guard.terms.shape[1] > (self.photometry.target_image is not None)

    @property
    def protects_target(self) -> bool:
        """Whether a blended target's image was projected out."""
        star, guard = self.photometry, self.guard
        if guard is None or star.target_image is None or not guard.images.size:
            return False
        usual = quick_median(star.pixels[sample_rows(star.usable)])
        change = star.target_image - usual / usual.sum()
        return bool(np.any(guard.images @ change > 0.8 * np.linalg.norm(guard.images, axis=1) * np.linalg.norm(change)))

    @property
    def leaked(self) -> bool:
        """Whether the safeguards had a leak to cure."""
        guard = self.guard
        if guard is None:
            return False
        return self.has_projections or not guard.own_pixels or any(s.refitted for s in guard.signals)


def without_pixels(record: Record) -> Record:
    """The light curve and what describes it, without what only another solve needs."""
    star, guard, none = record.photometry, record.guard, np.zeros((len(record.flux), 0))
    if not star.has_pixels:
        return record
    flux = star.pixels.sum(axis=1, keepdims=True)
    summed = replace(star, pixels=flux, pointing=None, target_image=None, margin=None)
    guard = guard and Guard(guard.own_pixels, none, np.zeros((0, 1)), _none(), tuple(guard.signals), None, None)
    dropped: dict[str, Any] = {"neighbor_vectors": none, "neighbor_fluxes": None, "validation": None}
    return replace(record, photometry=summed, guard=guard, lean=True, **dropped)


def check_has_pixels(record: Record) -> None:
    if not record.photometry.has_pixels:
        raise InputError("this light curve came without pixels, which this needs. De-trend the star's pixel file")
    check_is_whole(record)


def check_is_whole(record: Record) -> None:
    if record.lean:
        raise InputError("this light curve was saved without its pixels, which this needs. De-trend its pixel file")


def usual_padding(star: Photometry) -> int:
    """The cadences that the core fits beyond each break: kPadding and kShortCadencePadding."""
    return 300 if star.bin > 1 else 100


def full_quality(record: Record) -> Ints:
    quality = record.photometry.quality.astype(np.int32)
    masks = (record.badmask, record.foreignmask, record.nanmask, record.outmask, record.transitmask)
    for rows, bit in zip(masks, (BAD_BIT, FOREIGN_BIT, NAN_BIT, OUTLIER_BIT, TRANSIT_BIT), strict=True):
        quality[rows] |= bit
    return quality
