"""Tables of planets as ECSV, IPAC and VOTable."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time, TimeDelta

from everest_native import InputError
from everest_native._base.warnings import collecting_warnings
from everest_native._planets.table import read_planet_table

# Read as days, 0.75 hours would pass every check.
PLANETS = {211562654: [(2457147.782, 10.792, 0.125), (2457144.25, 0.5, 0.03125)], 201367065: [(2456813.42, 10, 0.0625)]}
FORMATS = {
    "ecsv": {"format": "ascii.ecsv"},
    "ecsv with commas": {"format": "ascii.ecsv", "delimiter": ","},
    "ipac": {"format": "ascii.ipac"},
    "votable": {"format": "votable"},
    "binary votable": {"format": "votable", "tabledata_format": "binary2"},
}
IPAC = """\\fixlen = T
\\ A comment
| pl_name|  epic_hostname| pl_orbper|  pl_tranmid| pl_trandur|
|    char|           char|    double|      double|     double|
|        |               |      days|        days|      hours|
|    null|           null|      null|        null|       null|
 K2-183 …  EPIC 211562654     10.792  2457147.782       3.000
  K2-3 b   EPIC 201367065     10.000         null       1.500
"""
VOTABLE = """<?xml version="1.0" encoding="UTF-8"?>
<VOTABLE version="1.{}"><RESOURCE>
<TABLE><FIELD name="EPIC" datatype="int"/><DATA><TABLEDATA><TR><TD>5</TD></TR></TABLEDATA></DATA></TABLE>
<TABLE><FIELD ID="col1" name="EPIC" datatype="int"/>
<FIELD name="T0" datatype="double" unit="d"><DESCRIPTION>Époque (BJD_TDB - 2454833)</DESCRIPTION></FIELD>
<FIELD name="Per" datatype="float" unit="days"/><FIELD name="Dur" datatype="float" unit="{}"/>
<DATA><TABLEDATA><TR><TD>211562654</TD><TD>2314.5</TD><TD>10.792</TD><TD>0.75</TD></TR></TABLEDATA></DATA>
</TABLE></RESOURCE></VOTABLE>"""


def planets(**columns):
    usual = {
        "EPIC": [211562654, 211562654, 201367065],
        "t0": [2457147.782, 2457144.25, 2456813.42] * u.d,
        "period": [10.792, 0.5, 10] * u.d,
        "duration": [3, 0.75, 1.5] * u.h,
        "remark": ["sure, I think", "# two", "x"],
    }
    return Table({name: column for name, column in (usual | columns).items() if column is not None})


@pytest.fixture
def read(tmp_path):
    def run(table, kind="ecsv"):
        path = tmp_path / "planets.txt"
        if isinstance(table, Table):
            table.write(path, overwrite=True, **FORMATS[kind])
        else:
            path.write_bytes(table.encode() if isinstance(table, str) else table)
        return read_planet_table(path)

    return run


@pytest.mark.parametrize("kind", FORMATS)
def test_the_declared_units_are_used(read, kind):
    assert read(planets(), kind) == PLANETS
    assert read(planets(duration=[180, 45, 90] * u.min, period=[10.792 * 24, 12, 240] * u.h), kind) == PLANETS
    assert (
        read(planets(duration=[0.125, 0.03125, 0.0625], EPIC=[f"EPIC {n}" for n in planets()["EPIC"]]), kind) == PLANETS
    )


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"duration": [3, 0.75, 1.5]}, "row 1: .* may be hours"),
        ({"duration": [0.3, 0.1, 0.2] * u.deg}, "the unit of 'duration' is not known"),
        ({"period": [10, 0.5, 10] / u.d}, "the unit of 'period' is not known"),
        ({"duration": None, "duration_days": [0.3, 0.1, 0.2] * u.h}, "'duration_days' is also said to be in 'h'"),
        ({"period": None}, "no column is named period .found: 'EPIC' as the ID"),
        ({"period": [10, -1, 10]}, "row 2: .* positive"),
    ],
)
def test_what_is_wrong_is_named(read, kind, columns, message):
    with pytest.raises(InputError, match=f"planets.txt: .*{message}"):
        read(planets(**columns), kind)


@pytest.mark.parametrize("kind", ["ecsv", "votable"])
@pytest.mark.parametrize("name", ["EPIC", "t0"])
def test_single_precision_is_too_coarse_for_an_id_or_a_julian_date(read, kind, name):
    with pytest.raises(InputError, match=f"'{name}' is in single precision"):
        read(planets(**{name: np.array(planets()[name], np.float32)}), kind)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_masked_value_is_not_read(read, kind):
    durations = MaskedColumn([3, 0.75, 1.5], mask=[False, False, True], unit="h")
    table = planets(period=None, pl_orbper=planets()["period"], duration=durations)
    with collecting_warnings() as notes:
        assert read(table, kind) == {211562654: PLANETS[211562654]}
    assert "not masked (row 3)" in notes[0]


def test_the_archives_hours_that_are_labelled_as_days(read):
    assert read(planets(duration=None, pl_trandur=[0.125, 0.03125, 0.0625] * u.d), "votable") == PLANETS
    with collecting_warnings() as notes:
        assert read(planets(duration=None, pl_trandur=[3, 0.75, 1.5] * u.d), "votable") == PLANETS
    assert "taken as the archive's hours" in notes[0]


def test_times_and_quantities(read):
    t0 = Time(planets()["t0"].value, format="jd", scale="tdb")
    t0.format = "mjd"
    found = read(QTable(planets(t0=t0, period=TimeDelta(planets()["period"].quantity.to("s")))))
    for star, expected in PLANETS.items():
        np.testing.assert_allclose(found[star], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_ipac_in_the_archives_layout(read, encoding):
    with collecting_warnings() as notes:
        assert read(IPAC.replace("\n", "\r\n").encode(encoding)) == {211562654: PLANETS[211562654][:1]}
    assert "not masked (row 2)" in notes[0]


@pytest.mark.parametrize("version", [1, 4])
@pytest.mark.parametrize("unit", ["h", "hr", "hrs", "hour", "hours"])
def test_a_votable_with_an_offset_in_its_description(read, version, unit):
    for encoding in ("utf-8", "utf-16"):
        assert read(VOTABLE.format(version, unit).encode(encoding)) == {211562654: [(2457147.5, 10.792, 0.03125)]}


def test_bars_may_still_separate_the_cells(read):
    assert read("|id|t0|period|duration|\n|--|--|--|--|\n|5|1|3|0.1|\n") == {5: [(1, 3, 0.1)]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (IPAC.replace("     10.792", "      10.792"), "line 7: .* between the header's bars"),
        (IPAC.replace("10.792", "10,792"), "begins as an IPAC table"),
        (VOTABLE.format(4, "h")[:-40], "begins as a VOTable"),
        (VOTABLE.format(4, "h").replace("<DATA>", '<DATA><FITS><STREAM href="rows.fits"/></FITS>'), "only links"),
        (VOTABLE.format(4, "h").replace('"T0"', '"T0_btjd"'), "two offsets"),
        ("# %ECSV 1.0\n# ---\n# datatype: [\nid t0\n", "begins as an ECSV table"),
        ('<?xml version="1.0"?><Workbook/>', "it is XML"),
    ],
)
def test_a_damaged_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
