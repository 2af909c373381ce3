"""Time, peak memory and accuracy of SysRem on a synthetic campaign.

python bench/sysrem.py [STARS [CADENCES]]
python bench/sysrem.py --real FILE.npz
"""

import argparse
import resource
import sys
import time

import numpy as np

from everest_native._cbv.sysrem import Curve, Ensemble

MEMORY_LIMIT = 2e9  # bytes


def correlation(vectors: np.ndarray, signal: np.ndarray) -> float:
    """Between the signal and its best fit by the vectors (n, k)."""
    design = np.column_stack([np.ones(len(signal)), vectors])
    return np.corrcoef(design @ np.linalg.lstsq(design, signal, rcond=None)[0], signal)[0, 1]


def synthetic(stars: int, cadences: int) -> bool:
    """Two trends of about 0.1 %, under 30 to 3,000 ppm of noise. A fifth of the stars vary, by up to 10 %."""
    rng = np.random.default_rng(0)
    cadn, x = np.arange(cadences), np.linspace(0, 1, cadences)
    trends = np.array([2 * x + np.exp(-6 * x), 0.3 * np.sin(11 * x)])
    ensemble, seconds = Ensemble(cadn, np.array([cadences // 2 - 1, cadences - 1]), stars), 0.0
    for _ in range(stars):
        noise = 10 ** rng.uniform(-4.5, -2.5)
        flux = 1 + 1e-3 * rng.normal([1, 0], [0.4, 1]) @ trends + noise * rng.standard_normal(cadences)
        if rng.random() < 0.2:
            flux += 10 ** rng.uniform(-3, -1) * np.sin(10 ** rng.uniform(0.8, 2.7) * x + rng.uniform(0, 7))
        curve = Curve(cadn, flux, np.full(cadences, noise), rng.random(cadences) > 0.05)
        start = time.perf_counter()
        ensemble.add(curve)
        seconds += time.perf_counter() - start
    start = time.perf_counter()
    basis = ensemble.solve()
    if basis is None:
        sys.exit(ensemble.warnings[0])
    print(f"{stars} stars x {cadences} cadences: {seconds:.1f} s to add, {time.perf_counter() - start:.1f} s to solve")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory {peak / 1e9:.2f} GB (limit {MEMORY_LIMIT / 1e9:g} GB)")
    segments = (slice(cadences // 2), slice(cadences // 2, None))
    worst = min(correlation(basis.vectors[rows, :2], trend[rows]) for rows in segments for trend in trends)
    print(f"lowest correlation of a planted trend with the first two vectors: {worst:.4f}")
    return peak < MEMORY_LIMIT and worst > 0.99


def real(path: str) -> bool:
    """Campaign 13's curves have no known truth, so two halves of the stars are compared."""
    with np.load(path) as file:
        cadn, flux, errors, quality = (file[name] for name in ("cadence", "flux", "flux_err", "quality"))
    good = (quality == 0) & np.isfinite(flux)

    def vectors(stars: range) -> np.ndarray:
        ensemble = Ensemble(cadn, cadn[[2157, -1]], len(stars))
        for star in stars:
            ensemble.add(Curve(cadn, flux[star], errors[star], good[star]))
        return ensemble.solve().vectors

    every, even, odd = (vectors(range(first, len(flux), step)) for first, step in ((0, 1), (0, 2), (1, 2)))
    for number, segment in enumerate((cadn <= cadn[2157], cadn > cadn[2157]), 1):
        agreement = [abs(correlation(even[segment, k], odd[segment, k])) for k in range(5)]
        print(f"segment {number}: correlation of each vector between the halves {np.round(agreement, 3)}")
        usable = [(curve[rows], every[rows]) for curve, rows in zip(flux, good & segment, strict=True) if rows.any()]
        shares = [np.median([correlation(basis[:, :k], curve) ** 2 for curve, basis in usable]) for k in (1, 2, 5)]
        print(f"  median share of a star's variance in the first 1, 2 and 5 vectors {np.round(shares, 2)}")
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stars", type=int, nargs="?", default=25_000)
    parser.add_argument("cadences", type=int, nargs="?", default=3_700)
    parser.add_argument("--real", metavar="FILE", help="c13_channel50_sap.npz of the test data")
    options = parser.parse_args()
    sys.exit(not (real(options.real) if options.real else synthetic(options.stars, options.cadences)))
