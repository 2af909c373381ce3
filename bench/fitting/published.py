"""Real planets, beside their published values."""

import numpy as np
from astropy.io import fits
from scipy.optimize import least_squares
from scoring import data, table

import everest_native as everest

from .peer import Orbit

_NAMES = ("period", "radius_ratio", "impact", "duration", "depth", "density", "radius")


def _toi_519() -> list[everest.Everest]:
    """TGLC's light curves, each as one pixel. They are corrected for other stars already."""
    seasons = []
    for path in data.toi_519_curves():
        curve = fits.getdata(path, 1)
        flux, bad = curve["cal_aper_flux"].astype(float), (curve["TESS_flags"] > 0) | (curve["TGLC_flags"] > 0)
        seasons.append(
            everest.detrend_arrays(curve["time"], 100 * flux[:, None], mask=bad, mission="TESS", model="rPLD")
        )
    return seasons


def _kepler_8_by_batman() -> Orbit:
    """Least squares on the mission's own light curves, with a line through the data beside each transit."""
    start, times, fluxes = Orbit(121.1186, 3.5224991, 0.095, 0.72, 0.133, 0.4, 0.27), [], []
    for path in data.kepler_8_curves():
        curve = fits.getdata(path, 1)
        curve = curve[np.isfinite(curve["PDCSAP_FLUX"]) & (curve["SAP_QUALITY"] == 0)]
        curve = curve[start.near(curve["TIME"], 2)]
        numbers = np.rint((curve["TIME"] - start.t0) / start.period)
        for number in np.unique(numbers):
            time, flux = (curve[name][numbers == number].astype(float) for name in ("TIME", "PDCSAP_FLUX"))
            lag = time - start.t0 - number * start.period
            if min(np.sum(lag < -0.09), np.sum(lag > 0.09)) > 4:
                times.append(time)
                fluxes.append(flux / np.polyval(np.polyfit(lag[abs(lag) > 0.09], flux[abs(lag) > 0.09], 1), lag))
    time, flux = np.concatenate(times), np.concatenate(fluxes)
    scales = [1e-4, 1e-7, 1e-3, 1e-2, 1e-3, 0.03, 0.03]
    return Orbit(*least_squares(lambda x: 1e4 * (flux - Orbit(*x).flux(time, 15)), start, x_scale=scales).x)


def report() -> None:
    kepler_8 = everest.detrend(next(path for path in data.kepler_hosts() if "6922244" in path.name), neighbors=0)
    k2_183 = everest.detrend(data.star_file(211562654), neighbors=data.bright_files(211562654))
    cases = (
        ("Kepler-8", [kepler_8], everest.Host()),
        ("TOI-519", _toi_519(), everest.Host(radius=0.35, radius_err=0.01, density=0.335 / 0.35**3, density_err=0.7)),
        ("K2-183", [k2_183], everest.Host(radius=0.87, radius_err=0.04)),
    )
    table.heading("The search's candidates, fitted", "Star", *_NAMES, "Warnings")
    for name, stars, host in cases:
        fit = everest.fit_planets(stars, everest.search(stars, host=host), host)
        for row in fit.to_table():
            table.row(
                name,
                *(f"{float(row[key]):.8g} ± {float(row[f'{key}_err']):.2g}" for key in _NAMES),
                " ".join({each.code for each in fit.warnings}),
            )
    print(f"\nKepler-8 b by batman, in the mission's 16 quarters: {_kepler_8_by_batman()}")
