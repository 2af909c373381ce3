"""Rolling bands: a false level that Kepler's electronics add to whole rows of a CCD, for hours or days."""

import numpy as np

from ..._base.types import Floats
from .images import SHARPEST, USUAL_WIDTH, WIDEST, Passage, grid, spots, unit
from .patch import Patch
from .residuals import Bins, Residuals
from .series import median, power, runs, scatter

# A bin's power in the images of rows, over its median. With four rows, noise passes the first once in 10^6 bins.
_CORE, _EDGE = 10.0, 2.5
_FEWEST_BINS = 3  # above the first; cosmic rays come in pairs often enough
_EXPLAINED = 0.8  # of the power above the noise
# Sigma by which the band must beat the best star, on the stamp or beside it, with any light curve. It must also
# leave under half as much unexplained.
_OVER_STAR = 4.0
_WIDTHS = (SHARPEST, USUAL_WIDTH, 1.1, WIDEST, 2.5)  # of that star; the last is for the halo of one outside
_WINGS = 0.15  # of its duration, added at each end, where the baseline has taken in its faint parts
_MOST_FAILURES = 4  # runs that are examined in vain, which bounds the time


def find_bands(patch: Patch, residuals: Residuals) -> list[Passage]:
    """Runs of bins in which the pixels of each row change alike."""
    rows = np.unique(patch.places[:, 0])
    stripes = (patch.places[:, 0] == rows[:, None]).astype(float)  # (rows, p)
    if stripes.shape[1] < 3 * len(rows):  # a star would fill such short rows
        return []
    counts = np.sum(patch.aperture[:, 0] == rows[:, None], axis=1)
    whitener = residuals.whitener()
    basis = whitener @ np.linalg.qr((stripes @ whitener).T)[0]
    passages: list[Passage] = []
    failures = 0
    for bins in residuals.bins[1:]:  # a single frame is an outlier, not a band
        step = bins.scale * patch.exposure
        banded = power(bins.light @ basis)
        usual = median(banded)
        for passage in passages:
            banded[(bins.time > passage.start - step / 2) & (bins.time < passage.end + step / 2)] = 0
        if banded.max() < _CORE * usual:
            continue
        floor = median(power(bins.sample @ whitener))
        for start, stop in runs(banded > _EDGE * usual):
            if np.sum(banded[start:stop] > _CORE * usual) < _FEWEST_BINS:
                continue
            excess = power(bins.light[start:stop] @ whitener) - floor
            if np.sum(banded[start:stop] - usual) < _EXPLAINED * excess.sum():
                continue
            first, last = bins.time[[start, stop - 1]]
            fair = residuals.whitener(first - (last - first) / 2 - step, last + (last - first) / 2 + step)
            if _is_band(patch, bins, slice(start, stop), stripes, fair):
                inside = bins.light @ (fair @ np.linalg.pinv(stripes @ fair) @ counts)
                passages += _passage(patch, bins, slice(start, stop), inside)
            elif (failures := failures + 1) == _MOST_FAILURES:
                return passages
    return passages


def _passage(patch: Patch, bins: Bins, run: slice, inside: Floats) -> list[Passage]:
    """For as long as the band's light in the aperture, `inside` (k), stands out. Empty if it hardly does."""
    peak = float(inside[run][np.abs(inside[run]).argmax()])
    noise = float(scatter(inside))
    if abs(peak) < max(patch.noise, 4 * noise):  # less is not worth the loss of the rows
        return []
    lit = runs(np.abs(inside) > max(noise, patch.noise / 2))
    lit = lit[(lit[:, 1] > run.start) & (lit[:, 0] < run.stop)]
    if not len(lit):
        return []
    start, end = bins.time[[lit[0, 0], lit[-1, 1] - 1]]
    wings = max(bins.scale * patch.exposure, _WINGS * (end - start))
    what = "a band along the rows, such as a rolling band, lies on the aperture"
    return [Passage(what, float(start - wings), float(end + wings), peak)]


def _is_band(patch: Patch, bins: Bins, run: slice, stripes: Floats, whitener: Floats) -> bool:
    """Whether the images of rows, `stripes` (rows, p), explain the bins of `run`, and no star does."""
    values, basis = bins.light[run] @ whitener, np.linalg.qr((stripes @ whitener).T)[0]
    usual = bins.sample @ whitener
    noise = len(values) * median(power(usual @ basis))
    explained = power(values @ basis).sum() - noise
    excess = power(values).sum() - len(values) * median(power(usual))
    places = grid(patch, 0.5, beyond=2)
    fixed = max(power(unit(spots(patch.places, places, width) @ whitener) @ values.T).max() for width in _WIDTHS)
    each = noise / len(values) / len(stripes)  # the variance of one image in one bin
    fixed -= len(values) * each
    margin = each * _OVER_STAR * (_OVER_STAR + np.sqrt(2 * len(values) * len(stripes)))
    return bool(explained > _EXPLAINED * excess and explained - fixed > max(margin, excess - explained))
