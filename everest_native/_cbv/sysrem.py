"""Finds the slow trends that a campaign's light curves share: SysRem (Tamuz et al. 2005), smoothed.

No BLAS call touches the large arrays, so the vectors do not depend on the number of threads.
"""

from dataclasses import dataclass

import numpy as np

from .._base.errors import EverestError, InputError
from .._base.missions import LONG_CADENCE
from .._base.types import Bools, Floats, Ints
from .._base.warnings import CodedWarning
from .._result.fcor import corrected_flux, fitted_rows, flux_level
from .._result.record import MOST_CBVS, Record
from .prior import Prior

FEWEST_STARS = 10
_FEW = 5  # fewer stars than this never decide a vector
_BIN = 10  # long cadences; the filter passes nothing nearly as fast, so the fit loses nothing by binning
_WINDOW, _ORDER = 101, 3  # of the Savitzky-Golay filter, in bins
_FEWEST_BINS = 6
_CHUNK = 512  # stars binned at a time
_MOST_ITERATIONS, _TOLERANCE = 60, 1e-5
_SAME_MOMENT = 0.02  # days; barycentric corrections differ by far less across a field


@dataclass(frozen=True)
class Curve:
    """What SysRem needs of one star. Every array has one value per row."""

    cadn: Ints
    flux: Floats
    errors: Floats  # the flux error and the GP's white noise, in quadrature
    good: Bools
    time: Floats | None = None  # days; without it the vectors apply only to stars of the same cadence

    @classmethod
    def from_record(cls, record: Record) -> "Curve":
        star = record.photometry
        errors = np.hypot(star.flux_err, np.nan_to_num(record.kernel_params[0]))
        return cls(
            star.cadn, record.flux.astype(np.float32), errors.astype(np.float32), fitted_rows(record), star.clock
        )

    def select(self, rows: Ints) -> "Curve":
        time = None if self.time is None else self.time[rows]
        return Curve(self.cadn[rows], self.flux[rows], self.errors[rows], self.good[rows], time)


@dataclass(frozen=True)
class Basis:
    """A campaign's vectors. In each segment they are orthogonal, with mean 0 and rms 1, or else zero."""

    cadn: Ints  # (n)
    vectors: Floats  # (n, MOST_CBVS)
    breakpoints: Ints  # the last cadence number of each segment
    prior: Prior
    time: Floats | None = None  # (n) the stars' mean

    def apply(self, record: Record) -> None:
        """Give the star these vectors at its own rows, and correct its flux."""
        at = self._cadence_numbers(record)
        if not np.any((at >= self.cadn[0]) & (at <= self.cadn[-1])):
            raise InputError("the star has no cadence in common with the CBVs. Give stars of one campaign")
        joins = self.breakpoints[:-1] + 0.5
        own, grid = np.searchsorted(joins, at), np.searchsorted(joins, self.cadn)
        cbv = np.zeros((len(at), MOST_CBVS))
        for segment in np.unique(own):  # one by one, since the vectors jump between segments
            rows, known = own == segment, grid == segment
            for column, vector in enumerate(self.vectors[known].T):
                cbv[rows, column] = np.interp(at[rows], self.cadn[known], vector)
        record.cbv = cbv
        record.cbv_breakpoints = np.r_[np.flatnonzero(np.diff(own)), len(at) - 1]
        record.cbv_prior = self.prior.at(flux_level(record))[np.unique(own)]
        record.fcor = corrected_flux(record)

    def _cadence_numbers(self, record: Record) -> Floats:
        """(rows) On our grid: the star's own numbers if they mean the same moments, else fractions from its times."""
        star = record.photometry
        if self.time is None:
            return star.cadn.astype(float)
        _, rows, known = np.intersect1d(star.cadn, self.cadn, return_indices=True)
        if len(rows) > len(star.cadn) / 2 and np.median(np.abs(star.clock[rows] - self.time[known])) < _SAME_MOMENT:
            return star.cadn.astype(float)
        at: Floats = np.interp(star.clock, self.time, self.cadn, left=self.cadn[0] - 1, right=self.cadn[-1] + 1)
        return at


class Ensemble:
    """The light curves of one campaign on one grid of cadence numbers: 8 bytes per star and cadence."""

    def __init__(self, cadences: Ints, breakpoints: Ints, capacity: int) -> None:
        """`cadences` ascend; `breakpoints` are the last cadence number of each segment."""
        self.warnings: list[CodedWarning] = []
        self._cadn = np.asarray(cadences, np.int64)
        ends = np.unique(np.r_[np.searchsorted(self._cadn, breakpoints, "right"), len(self._cadn)])
        self._ends = ends[ends > 0]  # the column after each segment
        self._flux = np.zeros((capacity, len(self._cadn)), np.float32)  # over the star's median, less 1
        self._weight = np.zeros(self._flux.shape, np.float32)  # inverse variance of that; 0 where masked
        self._levels = np.zeros(capacity)  # the medians
        self._count = 0
        self._time_sum, self._time_count = np.zeros((2, len(self._cadn)))

    def add(self, curve: Curve) -> None:
        """Cadences that are off the grid are ignored, and so is a curve without a good one."""
        if self._count == len(self._flux):
            raise EverestError(f"the ensemble is full: it was made for {self._count} stars")
        on_grid = np.isin(curve.cadn, self._cadn)
        columns = np.searchsorted(self._cadn, curve.cadn)
        good = on_grid & curve.good & np.isfinite(curve.flux) & np.isfinite(curve.errors) & (curve.errors > 0)
        flux = curve.flux[good].astype(float)
        level = np.median(flux) if len(flux) else 0.0
        if level <= 0:
            return
        self._flux[self._count, columns[good]] = flux / level - 1
        self._weight[self._count, columns[good]] = np.maximum(curve.errors[good] / level, 1e-9) ** -2.0
        self._levels[self._count] = level
        self._count += 1
        if curve.time is not None:
            self._time_sum[columns[on_grid]] += curve.time[on_grid]
            self._time_count[columns[on_grid]] += 1

    def solve(self) -> Basis | None:
        """The vectors, or None if no segment has enough stars. `warnings` says what was not found, and why."""
        reason = f"at least {FEWEST_STARS} are needed so that no variable star takes over a vector"
        if self._count < FEWEST_STARS:
            self.warnings = [
                CodedWarning(
                    "no_cbvs", f"too few stars for CBVs: {self._count} can be used, and {reason}. fcor is left as it is"
                )
            ]
            return None
        time = self._time()
        step = LONG_CADENCE if time is None else (time[-1] - time[0]) / (self._cadn[-1] - self._cadn[0])
        width = max(1, round(_BIN * LONG_CADENCE / step))
        vectors = np.zeros((len(self._cadn), MOST_CBVS))
        self.warnings, coefficients = [], []
        for start, end in zip(np.r_[0, self._ends[:-1]], self._ends, strict=True):
            vectors[start:end], fitted = self._segment(slice(start, end), width)
            coefficients.append(fitted)
            if not vectors[start:end].any():
                self.warnings.append(
                    CodedWarning(
                        "cbv_gap",
                        f"no CBVs for cadences {self._cadn[start]} to {self._cadn[end - 1]}, where fcor follows flux: "
                        f"too few stars have {_FEWEST_BINS * width} usable cadences there, and {reason}",
                    )
                )
        if not vectors.any():
            return None
        prior = Prior.of(self._levels[: self._count], np.stack(coefficients, axis=1))
        return Basis(self._cadn, vectors, self._cadn[self._ends - 1], prior, time)

    def _time(self) -> Floats | None:
        known = self._time_count > 0
        if known.sum() < 2:
            return None
        cadn, time = self._cadn[known], self._time_sum[known] / self._time_count[known]
        step = (time[-1] - time[0]) / (cadn[-1] - cadn[0])
        filled: Floats = np.interp(self._cadn, cadn, time) + step * (self._cadn - self._cadn.clip(cadn[0], cadn[-1]))
        return filled

    def _binned(self, columns: slice, starts: Ints) -> tuple[Floats, Floats]:
        """(stars, bins) Weighted means of the flux, and their weights."""
        total, weight = np.zeros((2, self._count, len(starts)))
        for first in range(0, self._count, _CHUNK):
            stars = slice(first, min(first + _CHUNK, self._count))
            weights = self._weight[stars, columns].astype(float)
            weight[stars] = np.add.reduceat(weights, starts, axis=1)
            total[stars] = np.add.reduceat(weights * self._flux[stars, columns], starts, axis=1)
        return _ratio(total, weight), weight

    def _segment(self, columns: slice, width: int) -> tuple[Floats, Floats]:
        """The vectors (cadences, MOST_CBVS) for bins of `width` cadences, and each star's coefficients, or NaN."""
        from scipy.interpolate import CubicSpline

        offsets = self._cadn[columns] - self._cadn[columns][0]
        bins, starts = np.unique(offsets // width, return_index=True)
        flux, weight = self._binned(columns, starts)
        covered = np.count_nonzero(weight, axis=0) >= max(_FEW, self._count // 10)
        stars = np.count_nonzero(weight[:, covered], axis=1) >= max(covered.sum() / 2, _FEWEST_BINS)
        vectors = np.zeros((len(offsets), MOST_CBVS))
        if stars.sum() < FEWEST_STARS:
            return vectors, np.full((self._count, MOST_CBVS), np.nan)
        bins, kept = bins[covered], np.ix_(stars, covered)
        at = np.clip((offsets + 0.5) / width - 0.5, bins[0] - 0.5, bins[-1] + 0.5)  # level beyond the data
        found: list[Floats] = []
        for binned in _sysrem(flux[kept], weight[kept], bins):
            filled = np.interp(np.arange(bins[0], bins[-1] + 1), bins, binned)  # straight across gaps
            vector = _orthonormal(CubicSpline(np.arange(bins[0], bins[-1] + 1), filled)(at), found)
            vectors[:, len(found)] = vector
            found.append(vector)
        means = np.add.reduceat(vectors, starts) / np.diff(starts, append=len(vectors))[:, None]
        return vectors, np.where(stars[:, None], _coefficients(flux, weight, means), np.nan)


def _coefficients(flux: Floats, weight: Floats, vectors: Floats) -> Floats:
    """(stars, MOST_CBVS) Least squares of `flux` (stars, bins) on a constant and `vectors` (bins, MOST_CBVS)."""
    design = np.column_stack([np.ones(len(vectors)), vectors])
    normal = np.einsum("ij,jkl->ikl", weight, design[:, :, None] * design[:, None])
    overlaps = np.einsum("ij,ij,jk->ik", weight, flux, design)
    fitted: Floats = np.einsum("ikl,il->ik", np.linalg.pinv(normal, 1e-10, hermitian=True), overlaps)
    return fitted[:, 1:]


def _sysrem(residuals: Floats, weight: Floats, bins: Ints) -> list[Floats]:
    """Up to MOST_CBVS smooth vectors (bins), each fitted to what those before it leave of `residuals` (stars, bins)."""
    residuals -= (np.einsum("ij,ij->i", weight, residuals) / weight.sum(axis=1))[:, None]
    scatter = np.einsum("ij,ij,ij->i", weight, residuals, residuals) / weight.sum(axis=1)
    quiet = scatter <= 25 * np.median(scatter)  # five times the usual rms is the star's own doing
    residuals, weight = residuals[quiet], weight[quiet]
    # In a segment that fits in the window the filter is one cubic, which leaves three shapes.
    count = MOST_CBVS if bins[-1] - bins[0] >= _WINDOW else _ORDER
    found: list[Floats] = []
    for _ in range(count):
        weighted = weight * residuals
        say = _say(residuals, weight)
        vector = _orthonormal(_smooth(np.random.default_rng(len(found)).standard_normal(len(bins)), bins), found)
        for _ in range(_MOST_ITERATIONS):
            slope, mean = _regress(weighted, weight, vector)
            pull = np.einsum("i,ij->j", say * slope, weighted) + np.einsum("i,ij->j", say * slope**2 * mean, weight)
            raw = _ratio(pull, np.einsum("i,ij->j", say * slope**2, weight))
            before, vector = vector, _orthonormal(_smooth(raw, bins), found)
            if np.abs(vector - before).max() < _TOLERANCE:
                break
        if not vector.any():
            break
        slope, mean = _regress(weighted, weight, vector)
        residuals -= slope[:, None] * (vector - mean[:, None])
        found.append(vector if np.median(slope) >= 0 else -vector)
    return found


def _say(residuals: Floats, weight: Floats) -> Floats:
    """(stars) Factors of at most 1 on the weights, which keep variable stars from deciding the next vector.

    By its errors alone, one bright variable outweighs thousands of stars. So no star counts for more than a
    reduced χ² of 1, and the tenth with the most slow power count the less, the more they have.
    """
    weighted = weight * residuals
    chi2 = np.einsum("ij,ij->i", weighted, residuals) / np.count_nonzero(weight, axis=1)
    blocks = np.arange(0, weight.shape[1], np.clip(weight.shape[1] // _FEWEST_BINS, 1, _WINDOW // 5))
    power = _ratio(np.add.reduceat(weighted, blocks, axis=1) ** 2, np.add.reduceat(weight, blocks, axis=1)).sum(axis=1)
    limit = np.sort(power)[-max(_FEW, len(power) // 10)]
    say: Floats = _ratio(np.minimum(power, limit), power) ** 2 / np.maximum(chi2, 1)
    return say


def _regress(weighted: Floats, weight: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """(stars) Each star's coefficient of the vector, and the vector's mean over that star's cadences."""
    total, first = weight.sum(axis=1), np.einsum("ij,j->i", weight, vector)
    spread = np.einsum("ij,j->i", weight, vector**2) - first**2 / total
    return _ratio(np.einsum("ij,j->i", weighted, vector), spread), first / total


def _smooth(values: Floats, bins: Ints) -> Floats:
    from scipy.interpolate import LSQUnivariateSpline
    from scipy.signal import savgol_filter

    every = np.arange(bins[0], bins[-1] + 1)
    if len(every) <= _WINDOW:
        return np.asarray(np.polynomial.Polynomial.fit(bins, values, _ORDER)(bins))
    smooth = savgol_filter(np.interp(every, bins, values), _WINDOW, _ORDER)
    # The filter lets a few per cent of fast signals through. Once the slow ones are used up, that ripple would be
    # scaled up to a whole vector. A spline with three knots to the window keeps the pass band and drops the ripple.
    knots = np.linspace(bins[0], bins[-1], 3 * len(every) // _WINDOW + 2)[1:-1]
    return np.asarray(LSQUnivariateSpline(every, smooth, knots)(bins))


def _orthonormal(vector: Floats, others: list[Floats]) -> Floats:
    """The part of `vector` that neither a constant nor `others` holds, at rms 1; zero if that is only rounding."""
    rest = vector - vector.mean()
    for other in others:
        rest -= np.mean(rest * other) * other
    size = np.sqrt(np.mean(rest**2))
    return rest / size if size > 1e-10 * np.abs(vector).max() else np.zeros(len(rest))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where there is no weight."""
    ratio: Floats = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
    return ratio
