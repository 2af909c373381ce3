"""A star's parameters: as given, from a header, and from a table as users save it."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import everest_native as everest
from everest_native import Host
from everest_native._base.missions import K2, KEPLER, TESS
from everest_native._io.host import host_from_header
from everest_native._io.host_table import read_host_table
from everest_native._io.target import Target

CLEAN = "TIC,rad,e_rad,rho,Tmag\n92475268,0.792,0.05,1.728,11.403\n92477888,0.417,,,14.637\n"
HOSTS = {92475268: Host(0.792, 0.05, 1.728, magnitude=11.403), 92477888: Host(0.417, magnitude=14.637)}


def test_quantities_are_converted_and_nan_is_unknown():
    host = Host(
        695_700 * u.km, np.nan, 2.82 * u.g / u.cm**3, magnitude=np.ma.masked, proper_motion=[1 * u.arcsec / u.yr, 3]
    )
    assert (host.radius, host.density, *host.proper_motion) == pytest.approx((1, 2, 1000, 3))
    assert (host.radius_err, host.magnitude) == (None, None)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"radius": 0}, "radius is 0"),
        ({"radius": 7e8}, "solar radii"),
        ({"radius": "big"}, "radius cannot be read"),
        ({"radius": 1 * u.kg}, "radius cannot be read"),
        ({"radius": [1, 2]}, "one number"),
        ({"radius_err": 0.1}, "but no radius"),
        ({"density": 1, "density_err": -1}, "not negative"),
        ({"magnitude": 99}, "magnitude is 99"),
        ({"limb_darkening": 0.4}, "two numbers"),
        ({"limb_darkening": (0.9, 0.5)}, "stay positive"),
        ({"proper_motion": (2e4, 0)}, "no star moves"),
    ],
)
def test_impossible_values_are_named(given, message):
    with pytest.raises(everest.InputError, match=message):
        Host(**given)


def test_headers_give_each_missions_units():
    header = fits.Header({"RADIUS": 2.0, "LOGG": 4.438 - np.log10(4), "PMRA": 0.02, "PMDEC": -0.01, "KEPMAG": 13.5})
    kepler, tess = host_from_header(header, KEPLER), host_from_header(header, TESS)
    assert (kepler.density, kepler.magnitude, *kepler.proper_motion) == pytest.approx((1 / 8, 13.5, 20, -10))
    assert (tess.magnitude, tess.proper_motion) == (None, (0.02, -0.01))
    assert host_from_header(fits.Header(dict.fromkeys(("RADIUS", "LOGG", "PMRA", "TESSMAG"), 0.0)), TESS) == Host()


def test_the_host_is_stored_with_the_star(fitted, field_files, tmp_path):
    assert fitted.host == Host(magnitude=12.5)
    host = Host(0.35, 0.01, 7.8, 0.7, 12.6, (0.2, 0.4), (-42.0, 29.1))
    star = everest.detrend(field_files[0], host=host, model="rPLD", pld_order=1)
    assert everest.Everest(star.write(tmp_path / "lean.fits", pixels=False)).host == host
    assert everest.detrend(star.write(tmp_path / "whole.fits"), model="rPLD", pld_order=1).host == host
    star.host = None
    assert everest.Everest(star.write(tmp_path / "none.fits")).host == Host()


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "hosts.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_host_table(tmp_path / "hosts.csv")

    return run


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ",").encode("utf-16"),
        "\ufeffMy stars\r\n\r\n" + CLEAN.replace("\n", "\r\n") + "checked twice\r\n",
        CLEAN.replace("\n9", "\nTIC 9").replace("TIC,rad,e_rad", "Star,Radius (R_Sun),Radius err"),
        "# " + CLEAN.replace(",,,", ",nan,nan,").replace(",", " "),
        CLEAN.replace("\n", "\n,R_sun,R_sun,solar,mag\n", 1),
    ],
    ids=["clean", "German Excel", "title and footer", "other names", "NumPy", "row of units"],
)
def test_a_table_as_users_save_it_gives_the_same(read, content):
    assert read(content).by_number == HOSTS


@pytest.mark.parametrize("kind", ["ascii.ecsv", "ascii.ipac", "votable"])
def test_declared_units_are_used(tmp_path, kind):
    Table({"kepid": [8], "radius": [2.0] * u.solRad, "density": [0.705] * u.g / u.cm**3}).write(
        tmp_path / "t", format=kind
    )
    assert read_host_table(tmp_path / "t").by_number[8].density == pytest.approx(0.5)


def test_a_density_follows_from_the_mass_or_the_gravity_and_the_archives_is_in_cgs(read):
    hosts = read("ID,st_rad,st_mass,st_logg,st_dens\n1,0.5,0.5,,\n2,2,,3.836,\n3,1,,,2.82\n").by_number
    assert [host.density for host in hosts.values()] == pytest.approx([4, 0.125, 2], rel=1e-3)


def test_a_star_is_matched_by_its_own_catalogue_or_by_position(read):
    table = read("TIC,ra,dec,rad\n7,359.9999,-52,0.8\n")
    assert table.host_of(Target(TESS, 7)) == table.host_of(Target(TESS, position=(0.0003, -52))) == Host(0.8)
    assert table.host_of(Target(K2, 7)) is table.host_of(Target(TESS, position=(0.01, -52))) is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no column is named ID"),
        ("TIC,period\n1,2\n", "no column is named radius"),
        ("TIC,rad\n", "lists no star"),
        ("TIC,rad\n92475268,-99\n", "line 2: the host's radius is -99"),
        ("TIC,rad\n92475268,0,792\n", "line 2: it has 3 cells"),
        ("TIC,radius (km)\n92475268,5e5\n", "unit of 'radius \\(km\\)' is not known"),
        ("TIC rad rho\n92475268 1.728\n", "which of its cells is empty"),
        ("TIC,rad,rad\n92475268,1,2\n", "two columns"),
    ],
)
def test_a_bad_table_names_its_fault(read, content, message):
    with pytest.raises(everest.InputError, match=f"hosts.csv: .*{message}"):
        read(content)


def test_two_radii_for_one_star_give_a_warning(read):
    with pytest.warns(everest.EverestWarning, match=r"listed again with another radius.*line 3"):
        assert read("TIC,rad,rho\n92475268,0.5,\n92475268,0.8,1.7\n").by_number == {92475268: Host(0.8, None, 1.7)}
