"""to_table, and CSV and ECSV files."""

import shutil

import numpy as np
import pytest
from astropy.table import Table

import everest_native as everest


@pytest.mark.parametrize("name", ["lc.csv", "lc.ecsv", "LC.CSV", "lc.ecsv.gz"])
def test_a_text_file_holds_the_attributes_to_the_last_bit(fitted, tmp_path, name):
    table = Table.read(fitted.write(tmp_path / name), format="ascii.ecsv" if "ecsv" in name else "ascii.csv")
    assert table.colnames == fitted.to_table().colnames
    for column in ("time", "flux", "flux_err", "flat", "fcor", "fraw", "cadn", "quality"):
        np.testing.assert_array_equal(table[column], getattr(fitted, column))
    np.testing.assert_array_equal(np.array(table["good"]).astype(str) == "True", fitted.good)
    np.testing.assert_allclose(table["flat_err"] / table["flat"], fitted.flux_err / fitted.flux)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    if "ecsv" in name:
        assert (table["flux"].unit, table.meta["target"]) == ("electron / s", "EPIC 201000001")


def test_a_text_file_never_replaces_an_input(field_files, tmp_path):
    source = shutil.copy(field_files[0], tmp_path / "pixels.fits")
    (tmp_path / "link.csv").symlink_to(source)
    with pytest.raises(everest.InputError, match="input of the star"):
        everest.detrend(source, model="rPLD").write(tmp_path / "link.csv")
    assert source.read_bytes() == field_files[0].read_bytes()
