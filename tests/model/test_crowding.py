"""Eclipses in crowded apertures: the depth that is kept, and the warning."""

import warnings

import numpy as np
import pytest

import everest_native as everest
from everest_native._sim import Companion, Star, signals, simulate

DEEP = signals.transit(2307.3, 1.9, 0.16, 0.2)


@pytest.fixture
def fit(small_field, field_files, tmp_path):
    def run(magnitude, signal, *companions, **options):
        simulation = simulate(small_field, Star(201000009, magnitude, signal, companions=companions))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", everest.EverestWarning)
            star = everest.detrend(simulation.write(tmp_path), neighbors=field_files[1:], threads=1, **options)
        return star, simulation.truth

    return run


def crowded(star):
    return any(each.code in ("crowded", "eclipse_offset", "signal_off_target") for each in star.warnings)


def depth_kept(star, truth):
    rows = np.setdiff1d(np.arange(len(truth)), np.r_[star.badmask, star.nanmask])
    return np.polyfit(truth[rows], star.flux[rows] / np.median(star.flux[rows]), 1)[0]


@pytest.mark.parametrize(
    ("companion", "aperture", "share"),
    [
        (Companion(3.0, 0.0, 0.0), "all", 0.5),
        (Companion(0.6, 0.36, 0.5), "auto", 1 / (1 + 10**-0.2)),
        (Companion(-0.36, 0.6, 0.5), "auto", 1 / (1 + 10**-0.2)),
        (Companion(3.5, 1.5, 1.0), "auto", 1.0),
    ],
)
def test_deep_eclipses_lose_only_what_dilution_takes_and_are_warned_of_if_it_matters(fit, companion, aperture, share):
    star, truth = fit(13, DEEP, companion, aperture=aperture)
    assert depth_kept(star, truth) == pytest.approx(share, abs=0.04)
    assert crowded(star) == (share < 0.8)


def test_a_visible_companion_needs_no_eclipse_to_be_warned_of(fit):
    star = fit(13, None, Companion(3.0, 0.0, 0.0), aperture="all")[0]
    assert star.crowding == pytest.approx(0.5, abs=0.03)
    assert any(f"only {star.crowding:.0%} of its light" in note for note in star.warnings)


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
def test_the_undiluted_depth_is_the_targets_own(fit, tmp_path, model):
    star = fit(13, signals.transit(2307.3, 1.9, 0.16, 0.02), Companion(2.2, 1.0, 0.4), aperture="all", model=model)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        found = star.fit_transit(2307.3, 1.9, 0.16)
    assert found.depth == pytest.approx(0.02 / (1 + 10**-0.16), rel=0.05)
    assert found.undiluted_depth == pytest.approx(0.02, rel=0.05)
    assert found.undiluted_depth_err == pytest.approx(found.depth_err * found.undiluted_depth / found.depth)
    (stored,) = everest.Everest(star.write(tmp_path / "star.fits")).transits
    assert (stored, stored.undiluted_depth) == (found, found.undiluted_depth)


def test_a_hidden_companions_eclipses_are_warned_of(fit):
    star, _ = fit(13, None, Companion(1.0, 1.0, 4.0, DEEP))
    assert "signal_off_target" in [each.code for each in star.warnings]


@pytest.mark.parametrize(
    ("magnitude", "signal", "companions"),
    [
        (9.5, DEEP, ()),
        (13, DEEP, ()),
        (16.5, DEEP, ()),
        (12, signals.transit(2307.3, 1.9, 0.16, 0.002), ()),
        (13, signals.flares([2308, 2311, 2315], 0.3), ()),
        (13, DEEP, (Companion(3.0, 1.0, 6.0),)),
    ],
)
def test_uncrowded_stars_get_no_warning(fit, magnitude, signal, companions):
    assert not crowded(fit(magnitude, signal, *companions)[0])


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_jpld_does_not_fit_out_the_eclipses_of_a_blend(small_field, tmp_path):
    signal = signals.transit(2307.3, 1.9, 0.16, 0.02)
    simulation = simulate(small_field, Star(201000009, 13, signal, companions=[Companion(3.0, 0.0, 0.0)]))
    star = everest.detrend(simulation.write(tmp_path), model="jPLD", aperture="all", neighbors=0, threads=1)
    assert depth_kept(star, simulation.truth) == pytest.approx(0.5, abs=0.04)  # the companion dilutes by half


@pytest.mark.parametrize("source", ["file", "arrays", "table"])
def test_a_k2_blend_keeps_transits_that_are_too_shallow_to_be_found(small_field, tmp_path, source):
    """A table of pixels has no image to fit."""
    stars, options = [], {"model": "rPLD", "threads": 1, "pld_order": 2}
    for signal in (signals.transit(2306.9, 0.71, 0.12, 2.5e-4), None):
        made = simulate(small_field, Star(201000009, 12.0, signal, (5, 8), (Companion(2.4, 0.2, 0.3),)))
        pixels = made.flux.reshape(len(made.time), -1) if source == "table" else made.flux
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", everest.EverestWarning)
            if source == "file":
                stars.append(everest.detrend(made.write(tmp_path), aperture="all", **options))
            else:
                errors = made.flux_err.reshape(pixels.shape)
                stars.append(everest.detrend_arrays(made.time, pixels, errors, quality=made.quality, **options))
    rows = stars[0].good & stars[1].good
    kept = np.polyfit((stars[0].fraw - stars[1].fraw)[rows], (stars[0].flux - stars[1].flux)[rows], 1)[0]
    assert stars[0]._record.protects_target == (source != "table")
    assert source == "table" or kept == pytest.approx(1, abs=0.03)
