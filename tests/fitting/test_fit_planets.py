"""The posterior of planets: against batman and dense algebra, planted planets, and its tables."""

import csv
import pickle

import batman
import numpy as np
import pytest
from astropy.table import Table
from pypdf import PdfReader

import everest_native as everest
from everest_native._base.missions import TESS
from everest_native._base.native import core
from everest_native._cli import main
from everest_native._fitting import sampler, start
from everest_native._fitting.posterior import Given, Posterior
from everest_native._io.target import Target
from everest_native._planets.ephemeris import Planet
from everest_native._result.seasons import in_order
from everest_native._sim import Companion, Field, Star, simulate

from support.tpf_edits import run

T0, PERIOD, RATIO, IMPACT, DENSITY = 2308.1, 2.3, 0.05, 0.5, 1.2
GUESS = (T0 + 0.01, PERIOD, 0.1)


def axis(period, density=DENSITY):
    return 4.2083 * np.cbrt(density * period**2)


def duration(period=PERIOD, ratio=RATIO, impact=IMPACT, density=DENSITY):
    return (
        period / np.pi * np.arcsin(np.sqrt(((1 + ratio) ** 2 - impact**2) / (axis(period, density) ** 2 - impact**2)))
    )


def flux(
    time, t0=T0, period=PERIOD, ratio=RATIO, impact=IMPACT, density=DENSITY, u=(0.4, 0.26), exposure=0, samples=200
):
    orbit = batman.TransitParams()
    orbit.t0, orbit.per, orbit.rp, orbit.a, orbit.ecc, orbit.w = t0, period, ratio, axis(period, density), 0, 90
    orbit.inc, orbit.u, orbit.limb_dark = np.degrees(np.arccos(impact / orbit.a)), list(u), "quadratic"
    moments = np.ravel(time)[:, None] + exposure * ((np.arange(samples if exposure else 1) + 0.5) / samples - 0.5)
    return (
        batman.TransitModel(orbit, moments.ravel())
        .light_curve(orbit)
        .reshape(moments.shape)
        .mean(axis=1)
        .reshape(np.shape(time))
    )


def observed(folder, signal, field=None, number=201000001, companions=(), **options):
    made = simulate(field or Field(seed=3, cadences=900), Star(number, 12.0, signal, companions=companions))
    return run(made.write(folder), model="rPLD", **options)


def fit(*arguments, **options):
    return run(*arguments, call=everest.fit_planets, **options)


def pull(row, name, truth):
    return abs(row[name] - truth) / row[f"{name}_err"]


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    return observed(tmp_path_factory.mktemp("star"), flux)


@pytest.fixture(scope="module")
def posterior(star):
    return everest.fit_planets(star, [GUESS], everest.Host(radius=0.9, radius_err=0.09))


@pytest.mark.parametrize("exposure", [2 / 1440, 30 / 1440])
@pytest.mark.parametrize(("ratio", "impact"), [(0.01, 0), (0.1, 0.3), (0.12, 0.75), (0.1, 0.9), (0.1, 1.05)])
def test_the_model_is_batmans(ratio, impact, exposure):
    length = duration(ratio=ratio, impact=impact)
    offsets = np.linspace(-0.7, 0.7, 57) * length
    ours = core.planet_light_curve(offsets, exposure, (PERIOD, length, ratio, impact), (0.4, 0.26))
    np.testing.assert_allclose(ours, 1 - flux(T0 + offsets, ratio=ratio, impact=impact, exposure=exposure), atol=1e-6)


def test_the_likelihood_is_that_of_batman_and_dense_algebra(star):
    seasons, times, _ = in_order([star._record])
    given = [Given.of(Planet(T0, PERIOD, duration()), False, times[0])]
    model = Posterior(seasons, times, given, everest.Host(), 1)
    start.find(model, 0)
    # Free fluxes at the rows near the transits have a Gaussian likelihood, which gives the dense covariance.
    rows = np.flatnonzero(np.abs(given[0].planet.offsets(model.time)) < 0.08)
    data, covariance = model._core.fit(np.ascontiguousarray(np.eye(len(model.time))[:, rows]))
    precision = np.linalg.inv(covariance.reshape(len(rows), -1))
    places = model.free()
    points = model.filled(
        model.point[places] + 0.3 * start.widths(model, places) * np.random.default_rng(0).random((8, 7)), places
    )
    columns, darkening = model.describe(points)
    scales, slow = np.linspace(0.97, 1.03, 601), []  # of the transit, for the error of the crowding
    for i, u in enumerate(darkening[:, 0]):
        values = [columns[name][i, 0] for name in ("t0", "period", "radius_ratio", "impact", "density")]
        left = data - np.outer(scales, flux(model.time[rows], *values, u, model.exposure[0]) - 1)
        gain = (data @ precision @ data - np.sum(left @ precision * left, axis=1)) / 2
        prior = -(((scales - 1) / 0.005) ** 2) / 2
        slow.append(np.logaddexp.reduce(gain + prior) - np.logaddexp.reduce(prior))
    np.testing.assert_allclose(model.log_likelihood(points), slow, atol=0.1)


def banana(points):
    x, y = points.T
    return np.where((x > 0) & (x < 1), -(((y - x**2) / 0.02) ** 2) / 2, -np.inf)


def test_the_sampler_draws_from_a_curved_posterior():
    chain = sampler.sample(banana, np.array([0.3, 0.09]), np.array([0.01, 0.01]), 0, 0, None)
    assert chain.converged
    assert chain.independent >= 1000
    np.testing.assert_allclose(np.quantile(chain.points[:, 0], [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.04)
    assert np.std(chain.points[:, 1] - chain.points[:, 0] ** 2) == pytest.approx(0.02, rel=0.06)


def test_a_planted_planet_comes_back(posterior):
    (row,) = posterior.to_table()
    truths = {
        "t0": T0,
        "period": PERIOD,
        "radius_ratio": RATIO,
        "impact": IMPACT,
        "duration": duration(),
        "density": DENSITY,
    }
    assert max(pull(row, name, truth) for name, truth in truths.items()) < 3
    assert row["radius_ratio_err"] < 0.05 * RATIO
    assert (row["radius"], row["radius_err"]) == pytest.approx((109.08 * 0.9 * RATIO, 0.52), rel=0.1)
    assert (row["t0_bjd"] - row["t0"], posterior.converged, posterior.warnings) == (2454833, True, [])
    assert 0 < row["secondary_depth_limit"] < 100e-6
    times = posterior.transit_times()
    assert list(times["number"]) == list(range(8))
    assert 0.3 < np.std((times["time"] - T0 - PERIOD * times["number"]) / times["time_err"]) < 1.8


def test_a_seed_gives_the_same_samples_with_any_threads(star, posterior):
    again = everest.fit_planets(star, [GUESS], everest.Host(radius=0.9, radius_err=0.09), threads=1)
    np.testing.assert_array_equal(again.samples, pickle.loads(pickle.dumps(posterior)).samples)


def test_short_chains_are_not_called_converged(star, monkeypatch):
    monkeypatch.setattr(sampler, "MOST_STEPS", 300)
    monkeypatch.setattr(sampler, "WANTED", 10**6)
    with pytest.warns(everest.EverestWarning, match="did not converge"):
        assert not everest.fit_planets(star, [GUESS]).converged


def test_an_absent_planet_gets_a_limit_and_a_wrong_density_is_reported(star):
    found = fit(star, [GUESS, (2309.0, 3.9, 0.1)], everest.Host(density=12, density_err=0.5))
    assert [each.code for each in found.warnings] == ["planet_not_detected", "density_disagrees"]
    there, absent = found.to_table()
    assert pull(there, "density", DENSITY) < 3
    assert absent["radius_ratio"] is absent["radius_ratio_err"] is np.ma.masked
    assert 0.002 < absent["radius_ratio_limit"] < 0.012


def test_seasons_of_two_missions_give_undiluted_radii_and_one_density(tmp_path):
    def both(bjd):
        return flux(bjd, T0 + 2454833) * flux(bjd, 2457142.3, 3.7, 0.07, 0.2)

    k2 = observed(tmp_path, lambda time: both(time + 2454833), companions=(Companion(3.0, 0.0, 0.5),), aperture="all")
    tess = observed(
        tmp_path, lambda time: both(time + 2457000), Field(seed=3, cadences=700, mission="TESS", campaign=15), 5
    )
    tess._record.photometry.target = Target(TESS)  # the simulator has put it elsewhere on the sky
    planets = [(T0 + 2454833, PERIOD, 0.09), (2457142.3, 3.7, 0.11)]
    first, second = fit([k2, tess], planets, everest.Host(density=DENSITY, density_err=0.05)).to_table()
    assert k2.crowding < 0.7
    assert (first["radius_ratio"], second["radius_ratio"]) == pytest.approx((RATIO, 0.07), rel=0.04)
    assert first["density"] == pytest.approx(second["density"])
    assert pull(first, "impact", IMPACT) < 3
    assert first["period_err"] < 1e-5


def test_a_grazing_planet_and_its_secondary_eclipse(tmp_path):
    def signal(time):
        eclipse = 1 - flux(time, T0 + PERIOD / 2, ratio=0.1, impact=1.0, u=(0, 0))
        return flux(time, ratio=0.1, impact=1.0) - 4e-4 * eclipse / eclipse.max()

    (row,) = fit(observed(tmp_path, signal), [(T0, PERIOD, 0.05)]).to_table()
    assert row["impact"] > 0.85
    assert pull(row, "duration", duration(ratio=0.1, impact=1.0)) < 3
    assert pull(row, "secondary_depth", 4e-4) < 3
    assert row["secondary_depth_limit"] is np.ma.masked


def test_transits_that_are_early_and_late_are_fitted_at_their_times(tmp_path):
    def late(number):
        return 0.04 * np.sin(0.9 * number)

    found = fit(observed(tmp_path, lambda time: flux(time - late(np.rint((time - T0) / PERIOD)))), [GUESS])
    (row,), times = found.to_table(), found.transit_times()
    assert [each.code for each in found.warnings] == ["transit_times_vary"]
    assert (
        np.abs((times["time"] - T0 - PERIOD * times["number"] - late(times["number"])) / times["time_err"]).max() < 3.5
    )
    np.testing.assert_allclose(times["late"], times["time"] - row["t0"] - row["period"] * times["number"], atol=1e-4)
    assert max(pull(row, "radius_ratio", RATIO), pull(row, "duration", duration())) < 3


def test_a_single_event_has_no_period_and_no_density(tmp_path):
    star = observed(tmp_path, lambda time: flux(time, 2315.0, 60.0))
    found = star.search()
    (row,) = fit(star, found).to_table()
    assert row["period"] is row["density"] is np.ma.masked
    assert max(pull(row, "t0", 2315.0), pull(row, "radius_ratio", RATIO)) < 3
    assert (found[0].t0_bjd, found[0].radius_ratio) == pytest.approx((found[0].t0 + 2454833, RATIO), rel=0.05, abs=0)


def test_what_cannot_be_fitted_is_refused(star, tmp_path):
    other = observed(tmp_path, None, Field(seed=3, cadences=300, campaign=16), 201000002)
    for stars, planets, host, cause in (
        (star, [(2400.0, 500.0, 0.1)], None, "no transit in the data"),
        (star, [GUESS], everest.Host(density=1e-4), "inside the star"),
        (star, [GUESS, GUESS], None, "given twice"),
        ([star, other], [GUESS], None, "different stars"),
    ):
        with pytest.raises(everest.InputError, match=cause):
            fit(stars, planets, host)
    assert len(everest.fit_planets(star, []).to_table()) == 0


def test_tables_and_the_report(posterior, tmp_path):
    table = posterior.to_table()
    for ending in ("csv", "ecsv"):
        assert Table.read(posterior.write(tmp_path / f"a.{ending}"))["t0_bjd"][0] == table["t0_bjd"][0]
    assert Table.read(tmp_path / "a.ecsv")["radius_err"].unit == "earthRad"
    named = pickle.loads(pickle.dumps(posterior))
    named._outcome.name = r"a_b $\input{x}"
    text = named.write(tmp_path / "a.tex").read_text()
    assert r"a\_b \$\textbackslash{}input\{x\}" in text
    assert f"${table['period'][0]:.3f}"[:5] in text
    assert "Radius ratio" in PdfReader(named.report(tmp_path / "a.pdf")).pages[0].extract_text()
    with pytest.raises(everest.InputError, match="must end in"):
        posterior.write(tmp_path / "a.xlsx")


def test_the_commands_fit_every_planet_candidate(tmp_path):
    (tmp_path / "in").mkdir()
    path = simulate(Field(seed=3, cadences=600), Star(201000001, 12.0, flux)).write(tmp_path / "in")
    assert main(["search", str(path), "-o", str(tmp_path / "one"), "--fit", "--model", "rPLD"]) == 0
    (alone,) = Table.read(next((tmp_path / "one").glob("*_planets.csv")))
    arguments = ["campaign", str(tmp_path / "in"), "-o", str(tmp_path / "all"), "--model", "rPLD", "--workers", "1"]
    assert main([*arguments, "--fit"]) == 0
    written = (tmp_path / "all/planets.csv").stat().st_mtime_ns
    assert main(arguments) == 0
    assert (tmp_path / "all/planets.csv").stat().st_mtime_ns == written
    (row,) = Table.read(tmp_path / "all/planets.csv")
    assert (row["id"], row["radius_ratio"]) == (201000001, pytest.approx(alone["radius_ratio"], rel=1e-4))
    assert len(Table.read(tmp_path / "all/transit_times.csv")) == row["transits"]
    assert len(PdfReader(next((tmp_path / "all").glob("*_candidates.pdf"))).pages) == 2
    with (tmp_path / "all/candidates.csv").open() as stream:
        (found,) = csv.DictReader(stream)
    assert float(found["t0_bjd"]) == pytest.approx(float(found["t0"]) + 2454833, abs=1e-6)
    assert float(found["diluted_depth"]) == pytest.approx(
        float(found["undiluted_depth"]) * float(found["crowding"]), rel=1e-4
    )


@pytest.mark.filterwarnings("ignore:.*is far from that of the dip")  # the first fit, where the two planets overlap
def test_a_fold_is_drawn_without_the_other_fitted_planets(tmp_path):
    star = observed(tmp_path, lambda time: flux(time) * flux(time, T0, 3.1, 0.1))
    star.fit_transit(T0, PERIOD, duration(), impact=IMPACT)
    star.fit_transit(T0, 3.1, duration(3.1, 0.1), impact=IMPACT)
    bottom, _ = star.plot_folded(path=tmp_path / "a.png").axes[0].get_ylim()
    assert 1 - bottom < 2 * RATIO**2
