"""Tables of known planets, as people save them and as the NASA Exoplanet Archive lays them out."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from everest_native import InputError
from everest_native._base.warnings import collecting_warnings
from everest_native._planets.table import read_planet_table

HEADER = "ID,t0,period,duration\n"
ROWS = "211562654,2314.782,10.792,0.125\n211562654,2311.25,22.63,0.25\n201367065,2456813.42,10.05,0.0625\n"
CLEAN = HEADER + ROWS
PLANETS = {211562654: [(2314.782, 10.792, 0.125), (2311.25, 22.63, 0.25)], 201367065: [(2456813.42, 10.05, 0.0625)]}
ONE = {211562654: [(2314.782, 10.792, 0.125)]}


@pytest.fixture
def read(tmp_path):
    def run(content, notes=None):
        path = tmp_path / "planets.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with collecting_warnings() as heard:
            planets = read_planet_table(path)
        if notes is not None:
            notes += heard
        return planets

    return run


SAME = {
    "clean": CLEAN,
    **{
        name: ("Planètes\n" + CLEAN).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   ").replace("\n2", "\nEPIC 2"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": '"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "titles": 'My "best planets, 2024\n# a comment\n\n' + CLEAN.upper().replace("\n2", "\n,,,\n\n# 1,2\nepic2"),
    "commented header": "# made by NumPy\n# " + CLEAN,
    "candidates": CLEAN.replace("\n211562654,2314", "\nEPIC 211562654.01,2314").replace("065,", "065 b,"),
    "joined files": CLEAN + CLEAN,
    "a column of notes": CLEAN.replace("duration", "duration,Notes").replace("0.125", "0.125,sure"),
    "remarks": CLEAN.replace("0.125", "0.125  # the first, I think"),
}


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_planets(read, name):
    notes = []
    assert read(SAME[name], notes) == PLANETS
    assert notes == []


@pytest.mark.parametrize(
    ("text", "offset"),
    [
        ('Duration (hours),Note,P [d],T_0 (BKJD),EPIC\n3,"two\nlines, quoted",10.792,2314.782,211562654', 2454833),
        ("id,t0,period,duration_min\n2.11562654E+08,2314.782,10.792,180", 0),
        ("id;t0;period;duration\n;BJD-2454833;d;h\n211.562.654;2.314,782;10,792;3", 2454833),
        ('id,t0,period,duration\n"211,562,654","2,314.782",10.792,.125', 0),
        ("kepid,kepoi_name,koi_period,koi_time0bk,koi_duration\n211562654,K01.01,10.792,2314.782,3", 2454833),
        ("epic_name,pl_orbper,pl_tranmid,pl_trandur\nEPIC 211562654,10.792,2314.782,0.125", 0),
        (
            "# COLUMN pl_trandur:  Transit Duration [days]\nepic_hostname,pl_orbper,pl_tranmid,pl_trandur\n"
            "EPIC 211562654,10.792,2314.782,0.125",
            0,
        ),
    ],
)
def test_units_and_column_order(read, text, offset):
    assert read(text) == {211562654: [(2314.782 + offset, 10.792, 0.125)]}


def test_whole_numbers_are_no_doubt_between_semicolons(read):
    assert read("id;t0;period;duration_hours;campaign;ppm\n5;2307;10;3;5;400") == {5: [(2307, 10, 0.125)]}


def test_running_numbers_are_not_taken_for_the_star_or_t0(read):
    assert read("id,EPIC,Epoch,Transit midpoint,period,duration\n1,211562654,0,2314.782,10.792,0.125") == ONE
    assert list(read("id,TIC,t0,period,duration\n1,25155310,1327.5,3.3,0.1")) == [25155310]


@pytest.mark.parametrize(
    ("name", "offset"), [("t0 (BJD - 2,450,000)", 2450000), ("t0_btjd", 2457000), ("t0 (BKJD)", 2454833), ("t0", 0)]
)
def test_a_named_offset_gives_a_full_bjd(read, name, offset):
    assert read(f"id\t{name}\tperiod\tduration\n5\t1500.5\t3\t0.1") == {5: [(1500.5 + offset, 3, 0.1)]}


def test_the_archives_rows_make_one_ephemeris_per_planet(read):
    notes = []
    table = """# This file was produced by the NASA Exoplanet Archive
# COLUMN pl_tranmid:     Transit Midpoint [days]
# COLUMN pl_trandur:     Transit Duration [hours]
#
pl_name,hostname,epic_hostname,tic_id,default_flag,pl_orbper,pl_orbpererr1,pl_tranmid,pl_trandur
K2-1 b,K2-1,EPIC 201000001,TIC 7,0,10.1,0.1,2457000.1,3
K2-1 b,K2-1,EPIC 201000001,TIC 7,1,10.2,0.1,2457000.2,
K2-1 b,K2-1,EPIC 201000001,TIC 7,0,10.3,0.1,2457000.3,6
K2-1 c,K2-1,EPIC 201000001,TIC 7,1,20.1,0.1,,
K2-1 c,K2-1,EPIC 201000001,TIC 7,0,20.2,0.1,2457001.2,1.5
EPIC 201000002.01,EPIC 201000002,EPIC 201000002,,1,5,0.1,2457002,
Other b,Other,,,1,5,0.1,2457002,2
"""
    assert read(table, notes) == {201000001: [(2457000.2, 10.2, 0.25), (2457001.2, 20.2, 0.0625)]}
    assert "without a catalogue number are left out (line 12)" in notes[0]
    assert "not masked (line 11)" in notes[1]


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        (ROWS, PLANETS, "no header"),
        (CLEAN + "Exported on Monday\n", PLANETS, "ignored (line 5)"),
        (CLEAN.replace("duration", "duration,depth").replace("0.25", "0.25,0.01"), PLANETS, "last ones (lines 2, 4)"),
        (
            "pl_name,epic_hostname,pl_tranmid,pl_orbper,pl_trandur\nK2-183,211562654,2314.782,10.792,3\n"
            "K2-183,211562654,2311.25,22.63,6",
            ONE,
            "another period are not masked (line 3)",
        ),
        *(
            (CLEAN + row, PLANETS, "not masked (line 5)")
            for row in ("5,2314.7,,0.1", "5,nan,3,0.1", "5,2314.7,3,--", "5,2314.7,0,0.1")
        ),
        (
            CLEAN.replace("duration", "duration,TOI").replace("5\n", "5,7\n") + "5,1,0.1,0.5,8",
            PLANETS,
            "masked (line 5)",
        ),
        ("id,t0,period,duration_hours\n,BJD,d,min\n211562654,2314.782,10.792,3", ONE, "The unit in its name is used"),
        (HEADER, {}, "no usable planet"),
        ("tid,pl_tranmid,pl_orbper,pl_trandurh\n7,2459000,4,3", {7: [(2459000, 4, 0.125)]}, "TIC numbers"),
    ],
)
def test_assumptions_are_noted(read, text, expected, note):
    notes = []
    assert read(text, notes) == expected
    assert note in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "5,2314.7,10.7,2.5", "line 5: .* may be hours"),
        (CLEAN + "5,2314,7,10,7,0,1", "line 5: it has 7 cells"),
        ("ID,t0,period,duration_hours,Rp,depth,notes\n5,2307,5,1,2,2,9", "line 2: .* split at decimal commas"),
        (CLEAN + "5,2314.7,10.7", "line 5: it has 3 cells"),
        (CLEAN + '5,"2,314",10.7,0.1', "line 5: .* may be 2.314 or 2314"),
        (CLEAN + "5,2314.7,soon,0.1", "line 5: period is 'soon'"),
        (CLEAN + "5,1e999,3,0.1", "line 5: .* finite"),
        (
            "# TOIs\nTIC,Orbital Period Value,When,How long\n",
            "line 2: no column is named t0 or duration .found: 'TIC' as",
        ),
        (CLEAN + "5,2314.7,-3,0.1", "line 5: .* positive"),
        (CLEAN + "5,2314.7,0.1,0.5", "line 5: .* not shorter"),
        (CLEAN + "2.11563E+08,2314.7,3,0.1", "line 5: .* lost digits"),
        (CLEAN + "K2-3 b,2314.7,3,0.1", "line 5: .* catalogue number"),
        (CLEAN + '"5,2314.7,3,0.1\n' + ROWS, "line 5: .* quotation marks"),
        (HEADER + "EPIC 5,1,3,0.1\nTIC 5,1,3,0.1", "line 3: .* EPIC and TIC"),
        ("title\nid,t0,period\n5,1,3", "line 2: no column is named duration"),
        ("id,t0,period,duration,Period\n", "line 1: columns 3 and 5"),
        ("id,t0,period,duration (phase)\n", "line 1: the unit"),
        ("id t0 period duration_hours\n BJD days hours\n5 1 3 2", "line 1: the row of units"),
        ("|id|t0|period|duration|\n 5 1 3 0.1", "line 2: in an IPAC table"),
        (b"PK\x03\x04", "Save it as CSV"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        ("", "empty"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(InputError, match=f"planets.csv: .*{message}"):
        read(content)


def test_exofops_toi_table(data):
    with collecting_warnings() as notes:
        planets = read_planet_table(data / "tables/exofop_tois.csv")
    assert (len(planets), sum(map(len, planets.values()))) == (24, 25)
    assert planets[278683844] == [(2460189.428472, 5.5411114, 2.467 / 24), (2460038.721177, 10.6917268, 3.002 / 24)]
    assert "not masked (lines 29, 30, 31)" in notes[-1]


def test_the_retired_k2_table_gives_each_candidate_once(data):
    planets = read_planet_table(data / "tables/k2candidates.csv")
    assert sum(map(len, planets.values())) == 16  # the different values of epic_candname
    assert planets[205999468] == [(2456984.094, 12.263354, pytest.approx(0.0608333))]
    assert [period for _, period, _ in planets[206024342]] == [14.641541, 0.9116567]


def test_a_planet_is_known_by_either_of_its_names(read):
    rows = [",5.01,1,10,0.1", "K2-1 b,5.01,1.01,10.01,0.1", "K2-1 b,,1.02,10,0.1", "K2-1 c,5.02,2,20,0.1"]
    rows.append("K2-1 d,5.02,3,30,0.1")  # papers number their candidates differently
    table = "epic_name,pl_name,epic_candname,pl_tranmid,pl_orbper,pl_trandur\n5," + "\n5,".join(rows)
    assert read(table) == {5: [(1, 10, 0.1), (2, 20, 0.1), (3, 30, 0.1)]}


@pytest.mark.parametrize(
    ("header", "offset"),
    [
        ("Epoch Value,Epoch Error,Orbital Period Value,Orbital Period Error,Transit Duration Value", 2457000),
        (
            "Orbital Epoch Value,Orbital Epoch Error,Orbital Period (days) Value,Orbital Period (days) Error,"
            "Transit Duration (hours) Value",
            2457000,
        ),
        ("Epoch (BJD),Epoch (BJD) err,Period (days),Period (days) err,Duration (hours)", 0),
        ("Epoch (BJD) - 2457000,Epoch (BJD) err,Period (days),Period (days) Error,Duration (hrs)", 2457000),
    ],
)
def test_the_headers_of_mits_and_exofops_tables(read, header, offset):
    table = f"# TOIs\nTIC,Full TOI ID,{header}\n7,101.01,1326.5,0.001,1.43,0.0001,0.75\n8,102.01,1400,0.001,0,,3"
    notes = []
    assert read(table, notes) == {7: [(1326.5 + offset, 1.43, 0.03125)]}
    assert "not masked (line 4)" in notes[-1]


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="none.csv: it cannot be read"):
        read_planet_table(tmp_path / "none.csv")


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6) | st.text('",;.#e-\n\t 9', max_size=6).map(str.encode))
@example(len(HEADER), b"\n")
@example(len(HEADER) + 9, b" ")
def test_damage_gives_an_input_error_or_spares_the_other_rows(tmp_path_factory, place, junk):
    path = tmp_path_factory.getbasetemp() / "damaged_planets.csv"
    path.write_bytes(CLEAN[:place].encode() + junk + CLEAN[place:].encode())
    before, after = CLEAN[:place][-1:], CLEAN[place : place + 1]  # empty at the ends of the file
    at_line_end, at_cell_end = before in "\n" or after in "\n", before in ",\n" or after in ",\n"
    harmless = not junk or (at_cell_end and not junk.strip(b" ")) or (at_line_end and not junk.strip(b" \n"))
    try:
        with collecting_warnings():
            planets = read_planet_table(path)
    except InputError:
        assert not harmless
        return
    assert planets == PLANETS or not harmless
    found = {(star, *planet) for star in planets for planet in planets[star]}
    assert len({(star, *planet) for star in PLANETS for planet in PLANETS[star]} - found) <= 1
    assert all(np.isfinite(t0) and 0 < duration < period for _, t0, period, duration in found)


EPHEMERIS = st.tuples(st.floats(1, 3e6), st.floats(1, 1000), st.floats(0.001, 0.999))


@given(
    st.dictionaries(st.integers(1, 10**10), st.lists(EPHEMERIS, min_size=1, max_size=3, unique=True), min_size=1),
    st.sampled_from(",;\t| "),
    st.permutations(range(4)),
)
def test_any_possible_planets_are_read_back_exactly(tmp_path_factory, planets, separator, order):
    rows = [HEADER.strip().split(","), *((star, *planet) for star in planets for planet in planets[star])]
    path = tmp_path_factory.getbasetemp() / "valid_planets.csv"
    path.write_text("\n".join(separator.join(str(row[column]) for column in order) for row in rows))
    assert read_planet_table(path) == planets
