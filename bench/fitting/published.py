"""Real planets, beside their published values."""

from astropy.io import fits
from scoring import data, table

import everest_native as everest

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
