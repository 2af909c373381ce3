"""Pickles that released versions made. They name private modules, and must load for good."""

import gzip
import pickle

import numpy as np
import pytest

import everest_native as everest

from support import reference
from support.stored_stars import STORED, listed_contents, public_contents


def unpickled(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


STARS = sorted(path for path in STORED.glob("*.pickle.gz") if "others" not in path.name)


@pytest.mark.parametrize("path", STARS, ids=lambda path: path.name)
def test_stars_load_whole_and_compute(path, tmp_path):
    star = unpickled(path)
    stored = listed_contents(path)
    found = public_contents(star)
    np.testing.assert_allclose(np.array(found.pop("fraw"), float), np.array(stored.pop("fraw"), float), rtol=1e-14)
    assert type(star) is everest.Everest
    assert found == stored
    assert np.nanmedian(star.flat) == pytest.approx(1, abs=0.01)
    if "lean" in path.name:  # it has no pixels to compute from
        return
    star.compute()
    assert reference.ppm(star.flux, np.array(stored["flux"], float)) < 0.05
    for again in (everest.Everest(star.write(tmp_path / "star.fits")), pickle.loads(pickle.dumps(star))):
        assert public_contents(again) == public_contents(star)
    assert star.dvs(tmp_path / "dvs.pdf").stat().st_size > 0


def test_errors_and_injections_load():
    stored = unpickled(STORED / "release0.1.2_others.pickle.gz")
    public = [everest.EverestError, everest.InputError, everest.EverestWarning]
    assert [type(error) for error in stored["errors"][:3]] == public
    assert all(isinstance(error, everest.EverestError) for error in stored["errors"][3:])
    assert [str(error) for error in stored["errors"]] == ["why"] * 5
    assert list(stored["injections"].summary()["runs"]) == [1, 1]


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_candidates_and_completeness_load(release, tmp_path):
    stored = unpickled(STORED / f"release{release}_others.pickle.gz")
    found = stored["candidates"]
    assert [*map(str, found)] == stored["listed"]
    assert list(found.to_table()["verdict"]) == ["planet candidate"]
    assert (found[0].radius, found[0].periods, len(found.periodogram()) > 100) == (None, (), True)
    assert found.report(tmp_path / "report.pdf").stat().st_size > 0
    assert list(stored["injections"].completeness()["passed"]) == [1]
