"""Rotation periods: planted ones, published ones, none, and another star's."""

import csv

import numpy as np
import pytest
from scipy.signal import lfilter

import everest_native as everest
from everest_native._sim import Companion, Field, Star, signals, write_field

TIME = 1400 + np.arange(1250) / 48


def curve(signal, seed, time=TIME):
    flux = signal + np.random.default_rng(seed).normal(1, 1e-3, len(time))
    return everest.from_light_curve((time, flux), mission="TESS", crowding=1)


def test_a_sine_comes_back_with_an_honest_error():
    found = [curve(1e-3 * np.sin(2 * np.pi * TIME / 2.3 + seed), seed).rotation() for seed in range(40)]
    pulls = np.array([(each.period - 2.3) / each.period_err for each in found])
    assert 0.7 < np.sqrt(np.mean(pulls**2)) < 1.5
    assert np.mean([each.amplitude for each in found]) == pytest.approx(1e-3, rel=0.03)


def test_noise_flares_and_transits_give_no_period():
    rng = np.random.default_rng(0)
    red = [3e-4 * lfilter([1], [1, -0.98], rng.normal(size=len(TIME))) for _ in range(15)]
    events = [signals.flares([1403, 1409, 1415, 1421], 0.1)(TIME) - 1, signals.transit(1401, 1.3, 0.08, 0.03)(TIME) - 1]
    assert {curve(signal, seed).rotation().period for seed, signal in enumerate([*[0] * 10, *red, *events])} == {None}


def test_seasons_add_up_whatever_their_phases():
    seasons = [curve(1.5e-4 * np.sin(2 * np.pi * TIME / 1.1 + 2 * n), n, TIME + 100 * n) for n in range(6)]
    assert seasons[0].rotation().period is None
    assert everest.rotation(seasons).period == pytest.approx(1.1, rel=0.01)


def test_neither_many_seasons_nor_nightly_gaps_make_a_period_of_noise():
    assert everest.rotation([curve(0, n, TIME[:600] + 30 * n) for n in range(30)]).false_alarm > 0.01
    nights = 1400 + np.concatenate([n + np.arange(60) / 300 for n in range(0, 300, 3)])
    assert curve(0, 0, nights).rotation().false_alarm > 0.01


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_another_stars_rotation_gets_a_warning(tmp_path):
    spots = signals.spots(2.6, 0.05)
    stars = [
        Star(1, 11, spots, (11, 11), [Companion(1.8, 0.8, 1.5)]),
        Star(2, 11, None, (11, 11), [Companion(1.8, 0.8, 1.5, spots)]),
    ]
    paths = write_field(tmp_path, Field(mission="TESS", campaign=15, cadences=900), stars)
    found = [everest.detrend(path, model="rPLD").rotation() for path in paths]
    assert [each.period for each in found] == pytest.approx([2.6, 2.6], rel=0.05)
    assert [[warning.code for warning in each.warnings] for each in found] == [[], ["rotation_off_target"]]


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_published_periods_of_the_cluster(data):
    with (data / "tables" / "ic2391_tic.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["rotation_period"]][::10]
    for row in rows:
        star = everest.detrend(next(data.glob(f"tess-ic2391/*{row['TIC']}*")))
        assert star.rotation().period == pytest.approx(float(row["rotation_period"]), rel=0.05)
