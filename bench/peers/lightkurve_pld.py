"""Time lightkurve's PLDCorrector on one K2 star, with its default settings.

    python bench/peers/lightkurve_pld.py TPF --save OUT.npz [--repeat N]

TPF is a target pixel file or an EVEREST light curve file. The flux is summed over the file's aperture, or
over lightkurve's threshold mask where that is empty.

An EVEREST file needs one departure from the defaults: the whole aperture supplies the PLD vectors. The
default takes the pixels well above the image's median, which it assumes to be sky. These files have no sky
pixels, so it would keep only the star's core and give a worse light curve than on the star's real TPF.

The last line printed is JSON: `seconds` (the best of N de-trendings on one thread, without imports or file
reading), `peak_mb` and `blas`. OUT.npz holds `time`, `flux` and `keep`, one row per row of TPF. The flux is
NaN at the cadences that lightkurve drops, which include thruster firings.
"""

import argparse
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from _report import Star, isolated, read_star, report
from threadpoolctl import threadpool_limits


def rebuild_tpf(star: Star) -> Any:
    """Lay an EVEREST file's pixels out as a target pixel file in which only the aperture was collected."""
    from lightkurve.targetpixelfile import TargetPixelFileFactory

    if star.aperture.sum() != star.pixels.shape[1]:
        raise SystemExit(f"the pixels of EPIC {star.epic} do not match its aperture")
    factory = TargetPixelFileFactory(len(star.time), *star.aperture.shape, target_id=star.epic)
    factory.time, factory.cadenceno, factory.quality = star.time, star.cadence, star.quality
    factory.flux[:, star.aperture] = np.where(star.missing[:, None], np.nan, star.pixels)
    factory.flux_err[:, star.aperture] = star.errors
    tpf = factory.get_tpf(
        # PLDCorrector picks its defaults by MISSION, and would otherwise take the first-order ones of TESS.
        hdu0_keywords={"TELESCOP": "Kepler", "MISSION": "K2", "CAMPAIGN": star.campaign},
        # The photometry needs the stamp's place on the CCD, but only for centroids, which PLD ignores.
        ext_info={"1CRV5P": 0, "2CRV5P": 0},
    )
    tpf.hdu["APERTURE"].data[~star.aperture] = 0
    return tpf


def open_tpf(path: Path) -> tuple[Any, str | None]:
    """Return either kind of file as a lightkurve target pixel file, and the `pld_aperture_mask` for it."""
    from astropy.io import fits
    from lightkurve import KeplerTargetPixelFile

    hdus = fits.open(path, memmap=False, lazy_load_hdus=False)
    if "ARRAYS" in hdus:
        hdus.close()
        return rebuild_tpf(read_star(path)), "pipeline"
    if "TARGETTABLES" not in hdus:
        raise SystemExit(f"{path} is neither a K2 target pixel file nor an EVEREST 2 light curve file")
    return KeplerTargetPixelFile(hdus), None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tpf", type=Path, metavar="TPF")
    parser.add_argument("--save", type=Path, required=True, metavar="OUT.npz")
    parser.add_argument("--repeat", type=int, default=1, metavar="N")
    args = parser.parse_args()
    if args.repeat < 1:
        parser.error("--repeat must be at least 1")

    with isolated():
        # lightkurve imports fbpca at first use, which would be on the clock.
        import fbpca  # noqa: F401
        from lightkurve.correctors import PLDCorrector

        tpf, pld_pixels = open_tpf(args.tpf)
        aperture = tpf.pipeline_mask if tpf.pipeline_mask.any() else tpf.create_threshold_mask()
        seconds = np.inf
        with threadpool_limits(1):
            for _ in range(args.repeat):
                # fbpca's principal components are randomised, from NumPy's global generator.
                np.random.seed(0)  # noqa: NPY002
                start = perf_counter()
                curve = PLDCorrector(tpf, aperture_mask=aperture).correct(pld_aperture_mask=pld_pixels)
                seconds = min(seconds, perf_counter() - start)

        table = tpf.hdu[1].data
        flux = np.full(len(table), np.nan)
        flux[np.isin(table["CADENCENO"], curve.cadenceno)] = curve.flux.value
        time = np.array(table["TIME"], dtype=float)
        report(args.save, seconds, time=time, flux=flux, keep=np.isfinite(flux))


if __name__ == "__main__":
    main()
