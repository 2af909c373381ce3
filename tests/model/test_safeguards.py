"""The safeguards, against signals planted in simulated blends. The truth is the raw flux over a quiet twin's."""

import pickle
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage
from scipy import signal as filters

import everest_native as everest
from everest_native._sim import Companion, Field, Star, signals, simulate, write_field

from support import reference

FIELD = Field(seed=11, cadences=1300)
EPHEMERIS = (2307.1, 1.3, 0.3)  # too much of the time for the eclipses to be clipped as outliers
ECLIPSES = signals.transit(*EPHEMERIS, 0.03)


def sine(period, amplitude):
    return lambda time: 1 + amplitude * np.sin(2 * np.pi * time / period)


class Fit(NamedTuple):
    star: everest.Everest
    quiet: everest.Everest

    def kept(self):
        """The planted signal's size in `flux` over its size in `fraw`."""
        rows = reference.valid_rows(self.star) & reference.valid_rows(self.quiet)
        planted, found = self.star.fraw / self.quiet.fraw, self.star.flux / self.quiet.flux
        return np.polyfit(planted[rows] / planted[rows].mean(), found[rows] / found[rows].mean(), 1)[0]


@pytest.fixture(scope="module")
def neighbors(tmp_path_factory):
    return write_field(tmp_path_factory.mktemp("near"), FIELD, [Star(201000002 + i, 12 + i / 4) for i in range(3)])


@pytest.fixture(scope="module")
def observe(tmp_path_factory, neighbors):
    """Fits a star of Kp 12 with a signal of its `own`, or with a companion that has the `other`."""
    twins = {}

    def fit(own, companions, model, safeguards, **options):
        path = simulate(FIELD, Star(201000001, 12, own, (11, 12), companions)).write(tmp_path_factory.mktemp("star"))
        aperture = np.zeros((11, 12), bool)
        aperture[2:9, 2:11] = True
        near = {} if model == "rPLD" else {"neighbors": neighbors}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", everest.EverestWarning)
            return everest.detrend(
                path, model=model, aperture=aperture, safeguards=safeguards, threads=1, **near, **options
            )

    def observe(own=None, other=None, model="nPLD", safeguards=True, **options):
        key = (other is not None, model, safeguards)
        if key not in twins:
            twins[key] = fit(None, (Companion(2, 1, 1),) if other else (), model, safeguards)
        return Fit(fit(own, (Companion(2, 1, 1, other),) if other else (), model, safeguards, **options), twins[key])

    return observe


@pytest.fixture(scope="module")
def eclipsed(observe):
    return observe(other=ECLIPSES)


def test_the_papers_fit_loses_a_companions_eclipses_and_the_guarded_one_keeps_them(observe, eclipsed):
    assert abs(observe(other=ECLIPSES, safeguards=False).kept() - 1) > 0.5
    assert eclipsed.kept() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
@pytest.mark.parametrize("period", [0.31, 2.2, 11])
def test_a_companions_waves_are_kept(observe, model, period):
    assert observe(other=sine(period, 0.03), model=model).kept() == pytest.approx(1, abs=0.05)


def test_without_neighbours_a_signal_is_kept_or_its_loss_is_told(observe):
    fit = observe(other=sine(0.31, 0.03), model="rPLD")
    assert abs(fit.kept() - 1) < 0.05 or any("in the raw flux is" in note for note in fit.star.warnings)
    assert any("0.31-day signal" in note for note in fit.star.warnings)


def test_eclipses_are_placed_on_the_star_that_has_them(eclipsed):
    signal = eclipsed.star._record.guard.signals[0]
    alone = np.nanmedian(simulate(FIELD, Star(201000001, 12, None, (11, 12))).flux, axis=0)
    row, column = np.sum(np.indices(alone.shape) * alone, axis=(1, 2)) / alone.sum()
    assert np.hypot(signal.row - (row + 1), signal.column - (column + 2)) < 0.5
    assert any("another star's" in note for note in eclipsed.star.warnings)


def test_a_lone_stars_own_eclipses_are_kept_and_placed_nowhere_else(observe):
    fit = observe(own=ECLIPSES, planets=[(*EPHEMERIS[:2], 0.36)])
    assert fit.kept() == pytest.approx(1, abs=0.01)
    assert not any("comes from" in note for note in fit.star.warnings)


def test_a_companions_eclipses_survive_masking_and_compute(observe):
    fit = observe(other=ECLIPSES)
    fit.star.mask_planet(*EPHEMERIS[:2], 0.36)
    fit.star.compute()
    assert fit.kept() == pytest.approx(1, abs=0.05)


def test_fit_transit_gives_the_diluted_depth_of_a_companions_eclipses(observe):
    star, quiet = observe(other=ECLIPSES)
    planted = 1 - np.nanmin(star.fraw / quiet.fraw)
    star.fit_transit(*EPHEMERIS)
    assert star.transits[0].depth == pytest.approx(planted, rel=0.05)


def test_a_file_computes_the_guarded_flux_again(eclipsed, tmp_path):
    eclipsed.star.write(tmp_path / "blend.fits")
    again = everest.Everest(tmp_path / "blend.fits")
    again.compute()
    assert reference.ppm(again.flux, eclipsed.star.flux) < 1
    assert Fit(again, eclipsed.quiet).kept() == pytest.approx(1, abs=0.05)


def test_a_few_shallow_transits_in_a_blend_of_real_stars_keep_their_depth(real):
    """The roll spoils the images of some of them, and projecting them out leaves the others too shallow."""
    stars = [everest.Everest(real(name)) for name in ("211906824", "211987102", "211492412", "211541097", "211562654")]
    pixels = [star._record.photometry.pixels for star in stars]
    time, cubes = stars[0].time, np.zeros((2, len(stars[0].time), 24, 24))
    for cube, star, light, centre in zip(cubes, stars, pixels, ((10, 10), (10, 13)), strict=False):
        places = np.argwhere(star.aperture)
        rows, columns = (places - places[np.nanmedian(light, axis=0).argmax()] + centre).T
        cube[:, rows, columns] = light
    target, other = cubes[:, :, np.nanmedian(cubes.sum(axis=0), axis=0) != 0]
    near = [np.where(star.good[:, None], light, np.nan) for star, light in zip(stars[2:], pixels[2:], strict=True)]
    options = {"neighbors": near, "mask": ~(stars[0].good & stars[1].good), "threads": 1}
    transits = signals.transit(2309.6, 6.83, 0.21, 0.01)(time)[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        error = np.hypot(stars[0].fraw_err, stars[1].fraw_err)
        fit = Fit(
            *(everest.detrend_arrays(time, target * signal + other, error, **options) for signal in (transits, 1))
        )
    assert fit.kept() == pytest.approx(1, abs=0.05)


@pytest.fixture(scope="module")
def on_host(real, tmp_path_factory):
    """Fits a real faint star on a galaxy of its own brightness. The light that varies lies `offset` columns from it."""
    near = [real(name) for name in ("211492412", "211541097", "211562654", "211906824", "211987102")]

    def fit(factor, offset=0, **options):
        path = tmp_path_factory.mktemp("host") / "host.fits"
        with fits.open(real("211956421"), memmap=False) as hdus:
            table = hdus[1].data
            known = np.flatnonzero(np.isfinite(table["TIME"]))
            time = np.interp(np.arange(len(table)), known, table["TIME"][known])
            frames = np.nan_to_num(table["FLUX"].astype(float))
            light = ndimage.gaussian_filter(frames, (0, 1, 1), mode="constant")
            light += (factor(time) - 1)[:, None, None] * ndimage.shift(frames, (0, 0, offset), order=0)
            noise = np.sqrt(light.clip(0) / 1625)  # seconds of exposure
            table["FLUX"] += np.random.default_rng(1).normal(light, noise)
            table["FLUX_ERR"] = np.hypot(table["FLUX_ERR"], noise)
            hdus[0].header["KEPMAG"] -= 0.75
            hdus.writeto(path, output_verify="silentfix")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", everest.EverestWarning)
            return everest.detrend(path, neighbors=near, threads=1, **options)

    return fit


def random_walk(time):
    """Damped in 10 days, with a scatter of 5 %."""
    memory = np.exp(-np.median(np.diff(time)) / 10)
    steps = np.random.default_rng(2).normal(0, 0.05 * np.sqrt(1 - memory**2), len(time))
    return 1 + filters.lfilter([1], [1, -memory], steps)


@pytest.mark.parametrize("offset", [0, 1])
def test_irregular_variability_on_a_galaxy_keeps_its_size(on_host, offset):
    star = on_host(random_walk, offset)
    quiet = on_host(np.ones_like, aperture=star.aperture)
    rows = reference.valid_rows(star) & reference.valid_rows(quiet)
    changes = np.stack([star.fraw - quiet.fraw, star.flux - quiet.flux])[:, rows]
    for days, tolerance in ((20, 0.03), (2, 0.1)):  # what is faster than that; the noise counts for more in the second
        planted, found = changes - ndimage.uniform_filter1d(changes, 49 * days)
        assert found @ planted / (planted @ planted) == pytest.approx(1, abs=tolerance)


def test_a_leak_in_one_transit_raises_only_its_own_error(on_host):
    leaking, other = (2309.6, 6.83, 0.21), (2311.0, 9.1, 0.15)
    factor = signals.transit(*leaking, 0.025)
    errors = []
    for star in on_host(factor, planets=[leaking]), on_host(np.ones_like, planets=[leaking]):
        star.fit_transit(*leaking)
        star.fit_transit(*other)
        errors.append(np.array([transit.depth_err for transit in star.transits]))
    raised, spared = errors[0] / errors[1]
    assert raised > 1.3
    assert spared == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
def test_a_real_single_eclipse_keeps_its_depth(data, model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        star = everest.detrend(data / "tess-ic2391/TPF93832146_S8C8.fits.gz", model=model, threads=1)
    apart = np.abs(star.time - 1524.095)
    inside, beside = star.good & (apart < 0.05), star.good & (apart > 0.13) & (apart < 0.4)
    raw, flux = (1 - each[inside].mean() / each[beside].mean() for each in (star.fraw, star.flux))
    assert flux == pytest.approx(raw, rel=0.05)


@pytest.mark.parametrize("from_file", [False, True])
def test_the_stored_share_kept_follows_a_change_of_lambda(observe, tmp_path, from_file):
    star, quiet = observe(own=sine(0.31, 3e-4))
    if from_file:
        star.write(tmp_path / "before.fits")
        star = everest.Everest(tmp_path / "before.fits")
    before = Fit(star, quiet).kept()
    quiet = pickle.loads(pickle.dumps(quiet))  # other tests share the twin
    for each in star, quiet:
        each.lam, each.kernel_params = np.full_like(star.lam, 1e14), quiet.kernel_params
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", everest.EverestWarning)
            each.compute()
    star.write(tmp_path / "after.fits")
    after = Fit(star, quiet).kept()
    assert after < before - 0.2
    assert fits.getval(tmp_path / "after.fits", "S01KEPT", 1) == pytest.approx(after, abs=0.05)
    assert not star._record.leaked  # a new share is no cure


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_the_share_kept_of_shallow_transits_follows_their_masking(observe):
    ephemeris = (2307.1, 2.137, 0.12)
    factor = signals.transit(*ephemeris, 2e-4)
    star, _ = observe(own=factor)
    star.lam = np.full_like(star.lam, 1e14)  # free enough to absorb them
    star.compute()
    (before,) = star._record.guard.signals
    star.mask_planet(*ephemeris[:2], 0.15)
    star.compute()
    (after,) = pickle.loads(pickle.dumps(star))._record.guard.signals
    assert after.period == before.period == pytest.approx(ephemeris[1], rel=0.01)
    rows = np.intersect1d(star.transitmask, np.flatnonzero(star.good))
    outside = np.setdiff1d(np.flatnonzero(star.good), rows)
    level = np.interp(star.time[rows], star.time[outside], ndimage.uniform_filter1d(star.flux[outside], 12))
    direct = np.mean(1 - star.flux[rows] / level) / np.mean(1 - factor(star.time)[rows])
    assert before.kept < 0.7
    assert after.kept == pytest.approx(direct, abs=0.1)


def test_compute_with_nothing_changed_leaves_the_shares_kept(observe):
    star, _ = observe(other=ECLIPSES)
    before = star._record.guard.signals
    star.compute()
    assert np.array(star._record.guard.signals) == pytest.approx(np.array(before), abs=1e-4, nan_ok=True)


def test_a_quiet_star_is_hardly_noisier(observe):
    assert observe().quiet.cdpp < 1.02 * observe(safeguards=False).quiet.cdpp


@pytest.mark.parametrize("period", [0.1, 0.245, 1.5, 12])
def test_amplitude_kept_foretells_what_is_left_of_a_small_sine(observe, period):
    # It is one fit's response, averaged over the phase. Between two fits, a tie in λ can outweigh this sine.
    fits = [observe(own=lambda time, lag=lag: sine(period, 3e-5)(time + lag)) for lag in (0, period / 4)]
    for star, quiet in fits:
        star.lam, star.kernel_params = quiet.lam, quiet.kernel_params
        star.compute()
    assert quiet.amplitude_kept(period) == pytest.approx(np.mean([fit.kept() for fit in fits]), abs=0.03)


@pytest.mark.parametrize("period", [0, -1, np.nan, "long"])
def test_amplitude_kept_refuses_what_is_no_period(eclipsed, period):
    with pytest.raises((TypeError, ValueError), match="period"):
        eclipsed.star.amplitude_kept(period)
