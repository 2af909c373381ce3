"""Time the original EVEREST (everest-pipeline 2.0.12) on one star: nPLD with its default settings.

It needs an environment of its own:

    python3.11 -m venv ENV
    ENV/bin/pip install -r bench/peers/requirements-original.txt
    ENV/bin/pip install --no-deps everest-pipeline==2.0.12
    ENV/bin/python bench/peers/original.py TARGET --neighbors FILE... --save OUT.npz

--no-deps leaves out pysyzygy, a transit model that the de-trending does not use.

TARGET and the neighbours are EVEREST light curve files of one campaign. The last line printed is JSON:
`seconds` (the de-trending on one thread, without imports, file reading, plots or saving), `peak_mb` and
`blas`. OUT.npz holds `time`, `flux` and `keep`, one row per row of TARGET, and the fit's `lam` (segments x
orders), `kernel_params` and `outmask`.
"""

import argparse
import sys
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import MagicMock

import numpy as np
from _report import Star, isolated, read_star, report
from threadpoolctl import threadpool_limits


def blank_page(segments: int, **_options: Any) -> MagicMock:
    """Stand in for the summary figure: cross-validation draws as it goes, on one axis per segment."""
    axes = np.empty(segments, dtype=object)
    axes.fill(MagicMock())
    page = MagicMock()
    page.right.return_value = axes
    return page


def load_model() -> type:
    """Import the original and return its nPLD, with the arithmetic untouched and no plots or saving."""
    import everest
    from scipy.optimize import fmin_l_bfgs_b

    def minimize(*args: Any, **kwargs: Any) -> tuple[np.ndarray, float, dict[str, Any]]:
        # The original decodes this message for its log, from the time when SciPy returned bytes.
        best, value, details = fmin_l_bfgs_b(*args, **kwargs)
        return best, value, {**details, "task": details["task"].encode()}

    everest.gp.fmin_l_bfgs_b = minimize
    everest.detrender.DVS = blank_page

    class Unplotted(everest.nPLD):
        def skip(self, *_args: Any, **_kwargs: Any) -> None:
            pass

        plot_aperture = plot_lc = plot_final = plot_info = save_model = skip

        def exception_handler(self, _debug: bool) -> None:
            # By default a failure is only logged, and would be timed as if it were a finished fit.
            raise sys.exception()

    return Unplotted


def container(star: Star) -> Any:
    """Hand a star over in the form that the original's own download step produces."""
    from everest.utils import DataContainer

    data = DataContainer()
    vars(data).update(
        ID=star.epic,
        campaign=star.campaign,
        time=star.time,
        cadn=star.cadence,
        quality=star.quality,
        fpix=star.pixels,
        fpix_err=star.errors,
        badmask=np.flatnonzero(star.bad),
        nanmask=np.flatnonzero(star.missing),
        aperture=star.aperture.astype(int),
        bkg=0.0,
    )
    return data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("target", type=Path, metavar="TARGET")
    parser.add_argument("--neighbors", type=Path, nargs="+", required=True, metavar="FILE")
    parser.add_argument("--save", type=Path, required=True, metavar="OUT.npz")
    args = parser.parse_args()
    # Found out now, not after a fit that takes many minutes.
    if not args.save.parent.is_dir():
        parser.error(f"there is no folder {args.save.parent} to save in")

    with isolated():
        target = read_star(args.target)
        # Dropping the target lets one wildcard name the neighbours of every star in a folder.
        neighbors = [star for star in map(read_star, args.neighbors) if star.epic != target.epic]
        for star in neighbors:
            if not np.array_equal(star.cadence, target.cadence):
                parser.error(f"neighbour {star.epic} does not have the target's cadences")

        model = load_model()
        with threadpool_limits(1):
            start = perf_counter()
            fit = model(
                target.epic,
                season=target.campaign,
                data=container(target),
                neighbors=[star.epic for star in neighbors],
                neighbors_data=[container(star) for star in neighbors],
                breakpoints=np.array(target.breakpoints, dtype=int),
                get_hires=False,
                get_nearby=False,
            )
            seconds = perf_counter() - start

        report(
            args.save,
            seconds,
            time=fit.time,
            flux=fit.flux,
            keep=np.isfinite(fit.flux) & ~target.bad & ~target.missing,
            lam=np.array(fit.lam, dtype=float),
            kernel_params=np.array(fit.kernel_params, dtype=float),
            outmask=np.array(fit.outmask, dtype=int),
        )


if __name__ == "__main__":
    main()
