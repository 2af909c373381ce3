"""What a file holds, and how much room that takes."""

import numpy as np
import pytest

import everest_native as everest
from everest_native._model import candidates
from everest_native._model.compression import BRIGHTEST, COMPONENTS, compressed
from everest_native._sim import Field, Star, write_field


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    stars = [Star(201000001 + i, 11.6 + i / 8) for i in range(11)]
    return write_field(tmp_path_factory.mktemp("whole"), Field(seed=4), stars)


@pytest.mark.parametrize(("model", "most"), [("nPLD", 10e6), ("jPLD", 4e6)])
def test_a_whole_campaign_is_small_and_computes_the_same(paths, tmp_path, model, most):
    star = everest.detrend(paths[3], model=model)
    path = star.write(tmp_path / "a.fits")
    assert (len(star.neighbors), path.stat().st_size < most) == (10, True)
    again = everest.Everest(path)
    again.compute()
    np.testing.assert_array_equal(again.flux, star.flux)
    assert star.write(tmp_path / "b.fits", pixels=False).stat().st_size < 0.4e6


def test_a_light_curve_alone_opens_and_says_what_it_cannot_do(fitted, tmp_path):
    path = fitted.write(tmp_path / "a.fits", pixels=False)
    star = everest.Everest(everest.Everest(path).write(tmp_path / "b.fits"))
    for name in ("time", "flux", "fraw", "flat", "good", "quality", "aperture", "cdpp", "neighbors", "crowding"):
        np.testing.assert_array_equal(getattr(star, name), getattr(fitted, name))
    np.testing.assert_allclose(star.flux_err, fitted.flux_err, rtol=1e-7)
    assert len(star.to_lightkurve(good=True)) == fitted.good.sum()
    assert len(star.plot(tmp_path / "a.png").axes) == 2
    needing_pixels = [
        star.compute,
        star.search,
        lambda: star.fit_transit(2307.5, 2, 0.1),
        lambda: star.amplitude_kept(3),
        lambda: star.dvs(tmp_path / "a.pdf"),
        lambda: everest.detrend(path),
    ]
    for call in needing_pixels:
        with pytest.raises(everest.InputError, match="without its pixels"):
            call()


def test_compression_keeps_the_brightest_pixels_and_the_best_of_the_rest():
    vectors = np.random.default_rng(0).normal(size=(300, 90)) * 0.8 ** np.arange(90) + np.arange(90)
    faint, (kept, scores) = vectors[:, :-BRIGHTEST], np.hsplit(compressed(vectors).astype(float), [BRIGHTEST])
    np.testing.assert_allclose(kept[:, ::-1], vectors[:, -BRIGHTEST:], rtol=1e-7)
    left, sizes, _ = np.linalg.svd(faint - faint.mean(axis=0), full_matrices=False)
    best = left[:, :COMPONENTS] * sizes[:COMPONENTS]
    np.testing.assert_allclose(scores @ scores.T, best @ best.T, atol=1e-5)


def test_the_papers_fit_of_a_compressed_file_says_so(field_files, tmp_path):
    path = everest.detrend(field_files[0], neighbors=field_files[1:], model="jPLD").write(tmp_path / "a.fits")
    with pytest.warns(everest.EverestWarning, match="principal components"):
        everest.detrend(path, pld_order=1)


@pytest.mark.parametrize("model", ["nPLD", "pPLD", "jPLD"])
def test_the_seed_does_not_move_a_fit(field_files, model):
    fits = [everest.detrend(field_files[0], neighbors=field_files[1:], model=model, seed=seed) for seed in (0, 7)]
    np.testing.assert_array_equal(*(fit.flux for fit in fits))


def test_a_folders_headers_are_read_again_only_when_they_change(tmp_path, monkeypatch):
    small, read = Field(cadences=40), []
    first, _ = write_field(tmp_path, small, [Star(201000001, 12.0), Star(201000002, 12.0)])
    peek = candidates.peek
    monkeypatch.setattr(candidates, "peek", lambda path: read.append(path) or peek(path))
    monkeypatch.setattr(candidates, "_SETTLED", -1)
    assert candidates.index_folder(tmp_path) == candidates.index_folder(tmp_path)
    write_field(tmp_path, small, [Star(201000001, 14.0)])
    assert [entry.target.magnitude for entry in candidates.index_folder(tmp_path)] == [14, 12]
    assert (len(read), read[-1]) == (3, first)
