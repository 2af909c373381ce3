"""Campaign folders that released versions wrote. They must open, and a later run must continue them."""

import tarfile

import pytest
from astropy.table import Table

import everest_native as everest

from support.stored_stars import STORED


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning", "ignore:Python 3.14 will:DeprecationWarning")
@pytest.mark.parametrize("path", sorted(STORED.glob("*_campaign.tar.gz")), ids=lambda path: path.name)
def test_a_stored_campaign_opens_and_continues(path, tmp_path):
    with tarfile.open(path) as archive:
        archive.extractall(tmp_path)
    output = tmp_path / "output"
    before, found = (Table.read(output / name) for name in ("summary.csv", "candidates.csv"))
    for row in before:
        assert everest.Everest(output / row["result"]).cdpp == pytest.approx(row["cdpp"], rel=1e-5)
    files = {each.name for each in output.iterdir()}

    after = everest.campaign(tmp_path / "field", output, workers=1)  # it remembers the search
    assert files <= {each.name for each in output.iterdir()}
    assert after.colnames[: len(before.colnames)] == before.colnames
    assert list(after["cdpp"]) == pytest.approx(list(before["cdpp"]), rel=0.02)
    again = Table.read(output / "candidates.csv")
    assert list(again["verdict"]) == list(found["verdict"]) == ["planet candidate"]
    assert again["period"][0] == pytest.approx(found["period"][0], abs=3 * found["period_err"][0])
