"""Injection and recovery, against planted signals and against the simulator's own transits."""

import numpy as np
import pytest
from astropy.table import Table
from matplotlib import pyplot

import everest_native as everest
from everest_native._cli import main
from everest_native._inject.result import Injections, median_and_error
from everest_native._inject.trials import recover
from everest_native._planets.ephemeris import Planet
from everest_native._planets.shape import transit_shape
from everest_native._sim import Star, signals, simulate

QUICK = {"pld_order": 1, "threads": 1}


@pytest.fixture(scope="module")
def result(field_files):
    return everest.inject(field_files[0], neighbors=field_files, depths=[1e-2, 1e-4], trials=3, threads=1, pld_order=2)


def test_recovery_is_exact_on_a_variable_star_without_noise():
    time = np.arange(0, 20, 0.0204)
    planet = Planet(0.02, 3.1, 0.1)  # the first transit has no baseline before it
    shape = transit_shape(time, *planet, depth=0.01, exposure=0.0204)
    flux = (1000 + 30 * time - time**2) * (1 - 0.01 * shape)
    valid = np.arange(len(time)) % 7 > 0
    flux[~valid] = 0
    assert recover(time, flux, planet, shape, valid) == pytest.approx(0.01, rel=1e-9)


def test_masked_transits_keep_their_depth_and_shallow_unmasked_ones_do_not(result):
    summary = {(row["depth"], row["masked"]): row for row in result.summary()}
    assert [row["runs"] for row in summary.values()] == [3] * 4
    for masked in (False, True):  # the noise on a depth is about 25 ppm
        assert summary[1e-2, masked]["recovered"] == pytest.approx(1, abs=0.01)
        assert summary[1e-2, masked]["control"] == pytest.approx(1, abs=0.01)
    assert summary[1e-4, True]["kept"] == pytest.approx(1, abs=0.04)
    assert 0.6 < summary[1e-4, False]["kept"] < 0.97


def test_planting_in_collapsed_pixels_agrees_with_a_transit_before_saturation(small_field, tmp_path):
    source = simulate(small_field, Star(201000007, 9.8)).write(tmp_path / "clean")
    run = everest.inject(source, depths=0.01, neighbors=0, **QUICK).table[1]
    planet = Planet(run["t0"], run["period"], run["duration"])
    real = simulate(small_field, Star(201000007, 9.8, signals.transit(*planet, 0.01))).write(tmp_path / "planet")
    star = everest.detrend(real, neighbors=0, planets=[planet._replace(duration=0.121)], **QUICK)
    assert star.saturated
    assert run["masked"]
    valid = star._record.photometry.usable
    valid[star.outmask] = False
    shape = transit_shape(star.time, *planet, depth=0.01, exposure=small_field.step)
    assert run["recovered"] == pytest.approx(recover(star.time, star.flux, planet, shape, valid) / 0.01, abs=0.005)
    assert run["recovered"] == pytest.approx(1, abs=0.005)


def test_a_stars_runs_depend_on_the_seed_and_not_on_the_other_sources(field_files):
    def second_star(sources, seed):
        table = everest.inject(sources, depths=1e-3, model="rPLD", seed=seed, **QUICK).table
        return [tuple(row)[1:] for row in table if row["star"] == "EPIC 201000002"]

    alone = second_star(field_files[1], 5)
    assert len(alone) == 2
    assert second_star(iter(field_files[:2]), 5) == alone
    assert second_star(field_files[1], 6) != alone


def test_error_of_the_median_is_that_of_theory():
    errors = [median_and_error(np.random.default_rng(seed).normal(1, 0.2, 400))[1] for seed in range(6)]
    assert np.mean(errors) == pytest.approx(1.2533 * 0.2 / 20, rel=0.25)
    assert np.isnan(median_and_error(np.ones(2))[1])


def test_histograms_account_for_every_run():
    recovered = np.r_[np.linspace(0.88, 0.92, 8), -5, 7]
    columns = {"source": [0] * 60, "depth": np.repeat([1e-4, 1e-2, 1e-3], 20), "masked": np.tile([False, True], 30)}
    table = Table(columns | {"recovered": np.tile(np.repeat(recovered, 2), 3), "control": np.ones(60)})
    figure = Injections(table, []).plot()
    pyplot.close(figure)
    assert [axes.get_title("left") for axes in figure.axes] == [
        f"D₀ = {depth}, {state}" for depth in (0.01, 0.001, 0.0001) for state in ("not masked", "masked")
    ]
    for axes in figure.axes:
        assert [patch.get_data().values.sum() for patch in axes.patches if patch.get_label()] == [8, 10]
        assert axes.texts[0].get_text() == "recovered\nmedian 0.900\n2 of 10 off the scale"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depths": [0.01, 5]}, r"depths is \[0.01, 5\].*0.9"),
        ({"depths": []}, "depths is"),
        ({"depths": np.nan}, "depths is nan"),
        ({"trials": 0}, "trials is 0.*at least 1"),
        ({"period": -3}, "period is -3.*positive"),
        ({"period": 0.3}, "period is 0.3.*5 times"),
        ({"duration": np.inf}, "duration is inf"),
        ({"duration": 20, "neighbors": 0}, "201000001.*no transit of 20 days fits"),
        ({"sources": []}, "sources is empty"),
        ({"sources": "absent.fits"}, "absent.fits: no such file"),
    ],
)
def test_bad_options_are_named(field_files, options, message):
    with pytest.raises(everest.InputError, match=message):
        everest.inject(**{"sources": field_files[0]} | QUICK | options)


def test_command_writes_the_runs_and_skips_a_bad_file(field_files, tmp_path, capsys):
    options = ["--depths", "0.01", "--period", "2.5", "--pld-order", "1", "--model", "rPLD", "-o", str(tmp_path)]
    assert main(["inject", "absent.fits", str(field_files[0]), *options]) == 1
    printed = capsys.readouterr()
    assert "skipped: absent.fits: no such file" in printed.err
    table = Table.read(tmp_path / "injections.csv")
    assert list(table["period"]) == [2.5, 2.5]
    assert f"{table['kept'][1]:.4f}" in printed.out
    assert (tmp_path / "injections.pdf").read_bytes().startswith(b"%PDF")


def test_command_spares_fits_data(field_files, tmp_path, capsys):
    (tmp_path / "injections.csv").write_bytes(field_files[0].read_bytes())
    assert main(["inject", str(field_files[0]), "-o", str(tmp_path)]) == 1
    assert "is a FITS file" in capsys.readouterr().err
    assert (tmp_path / "injections.csv").read_bytes() == field_files[0].read_bytes()
