"""The first command that a new user runs, and the field that it runs on."""

import re

import numpy as np
import pytest
from astropy.io import fits

import everest_native as everest
from everest_native._cli import main
from everest_native._sim import examples

NAMES = ["planet_host", "spotted_star", "eclipsing_binary"]


def test_demo_finds_what_it_planted_and_keeps_its_pixels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    folder = tmp_path / "demo"
    files = {f"{name}{ending}" for name in NAMES for ending in ("_everest.fits", ".png")}
    files |= {"pixels", "planet_host_dvs.pdf", "planet_host_candidates.pdf", "eclipsing_binary_candidates.pdf"}
    assert {path.name for path in folder.iterdir()} == files
    assert len(list((folder / "pixels").iterdir())) == 15

    host, spotted, binary = stars = [everest.Everest(folder / f"{name}_everest.fits") for name in NAMES]
    figures = re.findall(r"simulated .* CDPP +(\S+) -> +(\S+) ppm", printed.out)
    assert figures == [(f"{star.cdppr:.1f}", f"{star.cdpp:.1f}") for star in stars]
    assert all(star.cdpp < star.cdppr / 2 and star.model == "nPLD" for star in stars)
    assert re.findall(r"(planet candidate|eclipsing binary): P = (\d\.\d)", printed.out) == [
        ("planet candidate", "6.2"),
        ("eclipsing binary", "7.3"),
    ]
    (transit,) = host.transits
    assert transit.depth == pytest.approx(examples.PLANET_DEPTH, abs=3 * transit.depth_err)
    good = spotted.good
    assert np.corrcoef(spotted.flux[good], examples.FIELDS["K2"][1][1].signal(spotted.time[good]))[0, 1] > 0.95
    assert 1 - binary.flat[binary.good].min() == pytest.approx(0.03, rel=0.03)


def test_the_example_field_is_the_same_again_and_keeps_away_from_real_data(tmp_path):
    first = [path.read_bytes() for path in everest.example_field(tmp_path, mission="tess")]
    assert [path.read_bytes() for path in everest.example_field(tmp_path, mission="TESS")] == first
    fits.PrimaryHDU().writeto(tmp_path / "real.fits")
    for folder, options, message in [
        (tmp_path, {}, "real.fits is not simulated"),
        (tmp_path / "real.fits", {}, "a file, not a folder"),
        (tmp_path / "new", {"mission": "JWST"}, "K2 or TESS"),
    ]:
        with pytest.raises(everest.InputError, match=message):
            everest.example_field(folder, **options)
    assert len(list(tmp_path.iterdir())) == len(first) + 1
