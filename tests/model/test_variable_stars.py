"""jPLD on simulated variable stars, against their true signal."""

import numpy as np
import pytest

import everest_native as everest
from everest_native._base.missions import K2, TESS
from everest_native._model.harmonics import stellar_terms
from everest_native._model.periodicity import stellar_period
from everest_native._sim import Field, Star, signals, simulate, write_field

from support import reference

FIELD = Field(seed=4, cadences=1300)
THRUSTER = 12 * 0.0204336


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    neighbors = write_field(tmp_path_factory.mktemp("near"), FIELD, [Star(201000002, 12), Star(201000003, 12.5)])

    def run(signal, model="jPLD", magnitude=13.5, **options):
        sim = simulate(FIELD, Star(201000001, magnitude, signal))
        path = sim.write(tmp_path_factory.mktemp("star"))
        return everest.detrend(path, neighbors=neighbors, model=model, threads=1, **options), sim.truth

    return run


@pytest.fixture(scope="module")
def quiet(run):
    return run(None)[0]


@pytest.mark.parametrize(
    ("signal", "period"),
    [
        (signals.rr_lyrae(0.57, 0.8), 0.57),
        (signals.rr_lyrae(0.48, 0.7, blazhko=0.25, blazhko_period=18), 0.48),
        (signals.rr_lyrae(0.52, 0.5, second_mode=0.4), 0.52),
        (signals.rr_lyrae(0.82, 0.5, blazhko=0.25, blazhko_period=13.3, second_mode=0.3), 0.82),
        (signals.contact_binary(0.33, 0.4), 0.33),
        (signals.rr_lyrae(THRUSTER, 0.4), THRUSTER),
        (signals.rr_lyrae(2.004 * THRUSTER, 0.05), 2.004 * THRUSTER),
    ],
    ids=["plain", "blazhko", "two modes", "both", "contact binary", "thruster period", "small, at twice that"],
)
def test_the_signal_is_kept_and_the_roll_removed(run, quiet, signal, period):
    star, truth = run(signal)
    keep = reference.valid_rows(star) & reference.valid_rows(quiet)
    assert star.period == pytest.approx(period, rel=2e-3)
    assert reference.cdpp((star.flux / truth)[keep]) < 1.3 * reference.cdpp(quiet.flux[keep])
    assert np.polyfit(np.log(truth[keep]), np.log(star.flux / quiet.flux)[keep], 1)[0] == pytest.approx(1, abs=0.005)
    assert len(star.outmask) + len(star.transitmask) < 0.01 * len(truth)


@pytest.mark.filterwarnings("ignore:.*deep transits", "ignore:.*the aperture has one pixel")
def test_the_thruster_cycle_is_not_taken_for_the_star(quiet, tmp_path):
    assert quiet.period is None
    # Two pixels leave PLD little to work with, so much of a doubled roll stays in the flux.
    sim = simulate(Field(seed=4, cadences=1300, roll=2), Star(201000001, 12))
    image = np.nanmedian(sim.flux, axis=0)
    for count in (1, 2):
        mask = image >= np.sort(image.ravel())[-count]
        star = everest.detrend_arrays(
            sim.time, sim.flux[:, mask], sim.flux_err[:, mask], quality=sim.quality, model="jPLD"
        )
        assert star.period is None


@pytest.mark.parametrize("model", ["nPLD", "rPLD"])
def test_the_papers_models_point_to_jpld(run, quiet, model):
    with pytest.warns(everest.EverestWarning, match=r"every 0.5(7|69).*jPLD"):
        star, truth = run(signals.rr_lyrae(0.57, 0.8), model)
    assert reference.cdpp((star.flux / truth)[reference.valid_rows(star)]) > 2 * quiet.cdpp


def test_the_eclipses_of_a_detached_binary_are_not_outliers(run):
    errors = []
    for safeguards in (False, True):
        with pytest.warns(everest.EverestWarning, match="eclipses were found"):
            star, truth = run(signals.eclipsing_binary(2308, 4.3, 0.2, 0.3), safeguards=safeguards)
        deep = np.flatnonzero((truth < 0.9) & reference.valid_rows(star))
        assert not set(deep) & set(star.outmask)
        errors.append(star.flux[deep] / np.nanmedian(star.flux) - truth[deep])
    plain, guarded = errors
    assert np.abs(plain).max() < 2e-3
    assert np.mean(guarded**2) <= np.mean(plain**2)


def test_the_final_model_equals_dense_algebra_in_log_flux(run):
    star, _ = run(signals.rr_lyrae(0.57, 0.8), magnitude=15, safeguards=False)
    record, joint = star._record, star._record.joint
    rows, fitted = np.isfinite(star.flux), star.quality >> 22 == 0
    level = np.median(star.fraw[reference.valid_rows(star)])
    data = level * (np.log(star.fraw / level) - joint.stellar_model)
    error = joint.noise_scale * star.fraw_err * level / star.fraw
    arrays = (star.time, record.photometry.pixels, error, record.neighbor_vectors, fitted)
    model = reference.model(
        *(a[rows] for a in arrays), star.lam[0], star.kernel_params, joint.neighbor_lam[0], data[rows]
    )
    assert joint.log_flux
    assert reference.ppm(star.flux[rows], star.fraw[rows] * np.exp((np.median(model) - model) / level)) < 0.05


def waves(time, *modes):
    noise = np.random.default_rng(0).normal(0, 1e-4, len(time))
    return 1 + noise + sum(size * np.sin(2 * np.pi * frequency * time) for frequency, size in modes)


def test_only_k2_has_a_thruster_cycle():
    time = np.arange(2000) * THRUSTER / 12
    flux = waves(time, (1 / THRUSTER, 0.01), (3.1, 0.009), (5.3, 0.009))
    assert stellar_period(time, flux, flux, TESS, 2).frequency == pytest.approx(1 / THRUSTER, rel=1e-3)
    assert stellar_period(time, flux, flux, K2, 2) is None


def test_fast_modes_of_short_cadence_are_modelled():
    time = np.arange(40_000) * THRUSTER / 360
    flux = waves(time, (13.7, 0.02), (170.3, 0.005))
    basis = stellar_terms(time, flux, np.ones(len(time), bool), 13.7, K2).basis[::3]
    log = np.log(flux[::3]) - np.log(flux[::3]).mean()
    assert np.std(log - basis @ np.linalg.lstsq(basis, log, rcond=None)[0]) < 1.1e-4
