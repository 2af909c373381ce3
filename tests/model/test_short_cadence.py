"""Short cadence, on simulations: a third of a campaign here, and a whole one in the benchmark."""

import numpy as np
import pytest

import everest_native as everest
from everest_native._sim import Field, Star, signals, simulate

from support import reference

FIELD = Field(seed=6, cadences=22000, short_cadence=True, gaps=((9000, 9700),))
PLANET = (2307.4, 3.1, 0.15)


@pytest.fixture(scope="module")
def neighbor(tmp_path_factory):
    return simulate(FIELD, Star(201000009, 12.8)).write(tmp_path_factory.mktemp("near"))


@pytest.fixture(scope="module")
def host(tmp_path_factory, neighbor):
    sim = simulate(FIELD, Star(201000001, 12.5, signals.transit(*PLANET, 0.002)))
    with pytest.warns(everest.EverestWarning, match="deep transits or eclipses were found"):
        return everest.detrend(sim.write(tmp_path_factory.mktemp("host")), neighbors=neighbor.parent), sim


def test_segments_respect_the_gap(host):
    star, _ = host
    sizes = np.diff([-1, *star.breakpoints])
    assert len(sizes) in (5, 6)
    assert 2700 < sizes.min() < sizes.max() < 5600
    assert np.any((star.breakpoints >= 8990) & (star.breakpoints <= 9700))
    assert (star.model, star.neighbors) == ("nPLD", [201000009])


def test_deep_transits_are_found_masked_and_kept(host):
    star, sim = host
    keep = reference.valid_rows(star)
    masked = star.quality & 1 << 26 > 0
    inside = keep & (sim.truth < 0.999)
    assert masked[inside].all()
    assert masked.sum() < 2 * np.sum(sim.truth < 1)
    near = keep & ~masked & (np.convolve(masked, np.ones(300), "same") > 0)
    depth = 1 - star.flux[inside].mean() / star.flux[near].mean()
    assert depth == pytest.approx(1 - sim.truth[inside].mean(), rel=0.02)


def test_cdpp_is_taken_after_binning_by_30_and_reaches_the_noise(host):
    star, _ = host
    good = star.flux[star.quality >> 22 == 0]
    assert star.cdpp == pytest.approx(reference.cdpp(good[: len(good) // 30 * 30].reshape(-1, 30).mean(axis=1)))
    assert star.cdpp < 1.3e6 * np.nanmedian(star.fraw_err / star.fraw) / np.sqrt(30 * 13) < star.cdppr / 3


def test_it_computes_the_same_from_its_file(host, tmp_path):
    opened = everest.Everest(host[0].write(tmp_path / "star.fits"))
    opened.compute()
    assert reference.ppm(opened.flux, host[0].flux) < 0.05


@pytest.mark.parametrize("model", ["nPLD", "jPLD"])
def test_no_join_of_a_faint_star_stands_out(neighbor, tmp_path, capsys, model):
    path = simulate(FIELD, Star(201000002, 17)).write(tmp_path)
    star = everest.detrend(path, neighbors=[neighbor], model=model, progress=True)
    assert "100%" in capsys.readouterr().err
    assert len(star.transitmask) == 0
    rows = np.flatnonzero(star.quality >> 22 == 0)
    for width in (10, 100, 500):
        means = np.convolve(star.flux[rows], np.ones(width) / width, "valid")
        steps = means[width:] - means[:-width]  # across row `width`, and each one after it
        at_joins = steps[np.searchsorted(rows, star.breakpoints[:-1]) + 1 - width]
        assert np.abs(at_joins).max() < 3.5 * reference.sigma(steps)
