"""Saturated stars: found from the well depth, given room, and their full columns summed."""

# ruff: noqa: F401, F811 - the fixtures are imported, and then named as arguments

from dataclasses import replace

import numpy as np
import pytest

import everest_native as everest
from everest_native._sim import Star, signals

from support.tpf_edits import BRIEF, FIELD, Tpf, depth_kept, measure, run, said


@pytest.mark.parametrize(
    ("channel", "electrons", "cadences", "saturated"),
    [
        (10, 0.91 * 947e3, 100, True),
        (10, 0.89 * 947e3, 100, False),
        (77, 0.91 * 947e3, 100, False),  # a deeper well
        (None, 0.91 * 947e3, 100, True),
        (10, 947e3, 6, True),
        (10, 947e3, 1, False),
    ],
)
def test_within_a_tenth_of_the_channels_well_depth_for_a_fortieth_of_the_time(
    measure, channel, electrons, cadences, saturated
):
    tpf = Tpf.simulated(Star(201000031, 12.0), BRIEF)
    row, column = tpf.peak
    tpf.primary["CHANNEL"] = channel
    tpf["FLUX"][tpf.good[:cadences], row, column] = electrons / 6.02
    stamp = measure(tpf).stamp
    assert (stamp.saturated, stamp.saturated_columns) == (saturated, (column,) if saturated else ())


def test_full_columns_are_padded_and_summed(measure):
    tpf = Tpf.simulated(Star(201000032, 9.0, shape=(31, 15)), BRIEF)
    full = np.nanpercentile(tpf["FLUX"], 98, axis=0) > 0.9 * BRIEF.saturation
    columns = np.flatnonzero(full.any(axis=0))
    star = measure(tpf, full)
    for column in columns:
        rows = np.flatnonzero(full[:, column])
        assert list(np.flatnonzero(star.stamp.aperture[:, column])) == list(range(rows[0] - 2, rows[-1] + 3))
    sums = np.sum(tpf["FLUX"] * star.stamp.aperture, axis=1, dtype=float)[:, columns]
    np.testing.assert_allclose(star.pixels[star.usable], sums[star.usable])
    assert said(star.warnings, f"{4 * len(columns)} pixels were added")
    middle = np.zeros_like(full)
    middle[15, columns] = True
    np.testing.assert_array_equal(measure(tpf, middle).stamp.aperture, star.stamp.aperture)


@pytest.mark.parametrize("magnitude", [10.5, 9.0, 6.5])
def test_auto_is_larger_and_holds_the_whole_trail(measure, magnitude):
    tpf = Tpf.simulated(Star(201000033, magnitude), BRIEF)
    # Calibration divides by the flat field, so a real trail is uneven, and has many peaks.
    tpf["FLUX"] *= np.where(tpf.image > 0.95 * BRIEF.saturation, np.resize([1, 0.86, 1.02, 1, 1], tpf.image.shape), 1)
    star = measure(tpf)
    assert star.stamp.saturated
    assert np.min(star.pixels.sum(axis=1)[star.usable] / tpf["FLUX"].sum(axis=(1, 2))[star.usable]) > 0.99
    assert star.stamp.aperture.sum() > 1.3 * measure(Tpf.simulated(Star(201000033, 12.0), BRIEF)).stamp.aperture.sum()
    assert (star.stamp.trail_escapes, star.stamp.contamination, star.stamp.nearby) == (False, 0, ())
    assert not said(star.warnings, "target")


def test_a_wide_halo_stays_within_the_limit(measure):
    tpf = Tpf.simulated(Star(201000034, 8.5, shape=(70, 70)), replace(FIELD, cadences=40))
    tpf["FLUX"] += 3e4 / (1 + np.hypot(*(np.indices((70, 70)) - 34.5)) ** 2 / 25)
    assert np.sum(tpf.image > 400) > 2500
    assert 1000 < measure(tpf).stamp.aperture.sum() <= 2500


def test_a_trail_that_leaves_the_stamp(measure):
    star = measure(Tpf.simulated(Star(201000035, 8.0, shape=(11, 11)), BRIEF))
    assert said(star.warnings, "bleed trail leaves the stamp")


def test_kepler_10_is_just_saturated(real, measure):
    tpf = Tpf.read(real("011904151")).keep_rows(np.arange(40) % 10)
    tpf["TIME"] = 352.6 + 0.0204336 * np.arange(40)
    star = measure(tpf)
    assert (star.stamp.saturated_columns, star.warnings) == ((4,), [])
    assert star.stamp.contamination < 0.01  # the bumps of a real PSF must not bar it as a neighbour


def test_kp_9_binary_keeps_its_depth_only_with_collapsed_columns(small_field, field_files, tmp_path):
    signal = signals.eclipsing_binary(2307.5, 0.6, 0.15, 0.1)
    tpf = Tpf.simulated(Star(201000036, 9.0, signal), small_field)
    for neighbors in (field_files[1:], 0):
        star = run(tpf.write(tmp_path / "a.fits"), neighbors=neighbors)
        assert star.saturated
        assert depth_kept(star, tpf.sim.truth) == pytest.approx(1, abs=0.03)

    pixels, errors = (np.where(star.aperture, tpf[name], np.nan) for name in ("FLUX", "FLUX_ERR"))
    plain = run(tpf["TIME"], pixels, errors, quality=tpf["QUALITY"], safeguards=False, call=everest.detrend_arrays)
    assert depth_kept(plain, tpf.sim.truth) < 0.5
    assert said(plain.warnings, "look saturated")
