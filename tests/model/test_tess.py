"""Neighbours of TESS cutouts, and the drift that they or the stamp's own stars show."""

import pickle

import numpy as np
import pytest

import everest_native as everest
from everest_native._model import neighbors
from everest_native._model.drift.bins import Bins
from everest_native._model.loading import load

from support.cutouts import DAYS, Light, cutout, sine, size_of, worst_hours
from support.tpf_edits import Tpf, run, said

BESIDE = Light(20000, 2.2, 1.0)  # whose light the drift moves in and out of a faint target's aperture
ECLIPSES = 1 - 0.4 * (DAYS % 1.9 < 0.2)


def write(folder, number, *stars, **options):
    return cutout(*stars, number=number, moving=True, **options).write(folder / f"{number}.fits")


@pytest.fixture(scope="module")
def guides(tmp_path_factory):
    """Six bright stars. One varies, and two have a blended star that does."""
    folder = tmp_path_factory.mktemp("guides")
    scenes = [
        [Light(20000), Light(6000, 1.2, 0.8, ECLIPSES)],
        [Light(20000), Light(6000, -1.0, 1.3, sine(3.3, 0.2))],
        [Light(30000, signal=sine(0.7, 0.05))],
        *([Light(flux)] for flux in (15000, 25000, 40000)),
    ]
    return [write(folder, 11 + i, *stars) for i, stars in enumerate(scenes)]


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
@pytest.mark.parametrize("count", [0, 6])
def test_the_drift_goes_and_the_signal_stays(guides, tmp_path, model, count):
    options = {"neighbors": guides[:count] or 0, "model": model}
    quiet = run(write(tmp_path, 1, Light(1000), BESIDE), **options)
    assert worst_hours(quiet, quiet.fraw) > 12
    assert worst_hours(quiet) < (3 if count else worst_hours(quiet, quiet.fraw) / 2)
    signal = sine(2.6, 0.05)
    star = run(write(tmp_path, 1, Light(1000, signal=signal), BESIDE), aperture=quiet.aperture, **options)
    planted = size_of(signal, star, star.fraw - quiet.fraw + np.median(quiet.fraw))
    assert size_of(signal, star) == pytest.approx(planted, rel=0.05)


@pytest.mark.parametrize("count", [0, 6])
@pytest.mark.parametrize("signal", [1 + 0.5 * DAYS / DAYS[-1], 1 + (DAYS / 6) ** 2 * np.exp(2 - DAYS / 3)])
def test_a_large_slow_change_of_the_star_is_not_taken_for_drift(guides, tmp_path, signal, count):
    star = run(write(tmp_path, 1, Light(3000, signal=signal)), neighbors=guides[:count] or 0)
    assert size_of(signal / np.median(signal), star) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("chosen", [[0], [1], [0, 1], [0, 1, 2], [0, 1, 2, 3, 4, 5]])
def test_a_blended_neighbours_signal_is_not_printed_on_the_target(guides, tmp_path, chosen):
    star = run(write(tmp_path, 1, Light(1000), BESIDE), neighbors=[guides[i] for i in chosen])
    noise = np.median(star.flux_err / star.flux)
    assert abs(size_of(ECLIPSES, star)) * 0.4 < 0.5 * noise
    assert abs(size_of(sine(3.3, 1), star)) < 0.5 * noise


def test_cutouts_are_ranked_by_what_their_pixels_show(tmp_path):
    scenes = {
        2: [Light(500)],
        3: [Light(9000)],
        4: [Light(9000), Light(14000, 2, 0.5)],
        5: [Light(4000)],
        6: [Light(2e6)],  # saturated
        7: [Light(30, 0, 0), Light(50000, 1.5, 1.5)],
        8: [Light(9000)],
    }
    target = load(write(tmp_path, 1, Light(300)))[0]
    for number, stars in scenes.items():
        tpf = cutout(*stars, number=number)
        if number == 8:  # five pixels from the target, so that their stamps overlap
            ra, dec = target.target.position
            tpf.primary.update(RA_OBJ=ra, DEC_OBJ=dec + 0.03)
        tpf["FLUX"] = np.minimum(tpf["FLUX"], 1.01e5)
        tpf.write(tmp_path / f"{number}.fits")
    (tmp_path / "9.fits").write_bytes((tmp_path / "3.fits").read_bytes()[:20000].replace(b" 3 /", b" 9 /"))
    chosen = [neighbor.target.id for neighbor in neighbors.choose(target, neighbors.Folder(tmp_path), 4, 0)]
    assert chosen[:2] == [3, 5]
    assert set(chosen[2:]) == {2, 4}


def test_a_large_cutouts_own_stars_are_its_neighbours(tmp_path):
    others = [Light(20000, *place) for place in ((-10, -9), (-9, 10), (10, -10), (9, 9.4))]
    path = write(tmp_path, 1, Light(1000), BESIDE, *others, Light(9000, 0, -11, ECLIPSES), size=31)
    star = run(path, neighbors=5)
    assert (star.model, star.neighbors) == ("nPLD", [0] * 5)
    assert not said(star.warnings, "neighbours")
    assert worst_hours(star) < 3
    assert run(path, neighbors=0).neighbors == []


@pytest.mark.parametrize("name", ["93267903", "93273279"])
@pytest.mark.parametrize("event", ["flare", "eclipses"])
def test_a_real_stars_events_do_not_pass_for_motion(real, tmp_path, name, event):
    """They are planted with the image of all the light around the target, which is not the model's."""
    tpf = Tpf.read(real(name))
    days = tpf["TIME"] - tpf["TIME"][400]
    signal = np.where(days >= 0, np.exp(-np.abs(days) / 0.05), 0)
    if event == "eclipses":
        signal = -0.4 * np.exp(-(((days % 2.3 - 1) / 0.06) ** 2))
    image = np.maximum(tpf.image - np.percentile(tpf.image, 10), 0) * (np.hypot(*(np.indices((8, 8)) - 4)) < 2.6)
    tpf["FLUX"] = tpf["FLUX"] + signal[:, None, None] * image
    star = run(tpf.write(tmp_path / "a.fits"))
    assert size_of(signal, star) == pytest.approx(size_of(signal, star, star.fraw), rel=0.05)
    assert star.good[np.abs(signal) > 0.2].mean() > 0.9


def test_fitting_a_result_again_flags_no_more(real, tmp_path):
    first = run(real("93268096"), neighbors=10)
    np.testing.assert_array_equal(run(first.write(tmp_path / "a.fits"), neighbors=10).badmask, first.badmask)


def test_a_large_drift_is_told_of(guides, tmp_path):
    assert not said(run(write(tmp_path, 1, Light(20000)), neighbors=guides).warnings, "a drift of")
    assert said(run(write(tmp_path, 1, Light(100), BESIDE), neighbors=guides).warnings, "a drift of")


def test_a_jump_of_the_pointing_is_flagged_and_a_flare_is_not(guides, tmp_path):
    def jumping(number, *stars):
        tpf = cutout(*stars, number=number, moving=True)
        tpf["FLUX"][200] = 0.8 * tpf["FLUX"][200] + 0.2 * np.roll(tpf["FLUX"][200], 1, axis=0)
        return tpf.write(tmp_path / f"{number}.fits")

    files = [jumping(number, Light(20000)) for number in (2, 3, 4)]
    flare = 1 + 2 * np.where(DAYS[500] <= DAYS, np.exp(-np.abs(DAYS - DAYS[500]) / 0.03), 0)
    star = run(jumping(1, Light(1000, signal=flare)), neighbors=files)
    assert not star.good[200]
    assert star.good[495:510].all()
    assert size_of(flare, star) == pytest.approx(1, abs=0.03)


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
@pytest.mark.parametrize("count", [0, 6])
def test_files_and_pickles_compute_the_same_and_know_what_the_drift_takes(guides, tmp_path, count):
    star = run(write(tmp_path, 1, Light(1000), BESIDE), neighbors=guides[:count] or 0)
    assert star._record.guard.drift is not None
    for again in (everest.Everest(star.write(tmp_path / "out.fits")), pickle.loads(pickle.dumps(star))):
        again.compute()
        np.testing.assert_allclose(again.flux, star.flux, rtol=1e-9)
        assert again.cdppr == star.cdppr
    np.testing.assert_allclose(everest.detrend(tmp_path / "out.fits").flux, star.flux, rtol=1e-4)
    fast, slow = star.amplitude_kept([0.5, 60])
    assert fast > 0.9
    assert slow < 0.5  # a weak, nearly linear trend cannot be told from the drift


def test_a_steep_drift_is_followed_to_the_edges_of_a_pause():
    time = np.r_[DAYS[:300], DAYS[400:]]
    ramp = np.where(time < 7, time, 30 - 2 * time)[:, None]
    np.testing.assert_allclose(Bins(time, np.ones(len(time), bool)).smooth(ramp), ramp, atol=1e-9)


def test_a_fast_rotator_loses_its_drift_too(guides, tmp_path):
    quiet = run(write(tmp_path, 1, Light(1000), BESIDE), neighbors=guides)
    signal = sine(0.9, 0.1)
    star = run(write(tmp_path, 1, Light(1000, signal=signal), BESIDE), neighbors=guides, aperture=quiet.aperture)
    left = star.flux - (star.fraw - quiet.fraw)
    assert worst_hours(star, left) < worst_hours(quiet, quiet.fraw) / 3
