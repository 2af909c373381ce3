"""The first command that a new user runs."""

import dataclasses
import re

import numpy as np
import pytest

import everest_native as everest
from everest_native._cli import demo_field, main


def test_demo_recovers_what_it_planted_and_runs_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    folder = tmp_path / "demo"
    names = [example.name for example in demo_field.EXAMPLES]
    files = {f"{name}{ending}" for name in names for ending in ("_everest.fits", ".png")} | {"planet_host_dvs.pdf"}
    assert {path.name for path in folder.iterdir()} == files

    host, spotted, binary = stars = [everest.Everest(folder / f"{name}_everest.fits") for name in names]
    figures = re.findall(r"simulated .* CDPP +(\S+) -> +(\S+) ppm", printed.out)
    assert figures == [(f"{star.cdppr:.1f}", f"{star.cdpp:.1f}") for star in stars]
    assert all(star.cdpp < star.cdppr / 2 and star.model == "nPLD" for star in stars)
    (transit,) = host.transits
    assert transit.depth == pytest.approx(demo_field.PLANET_DEPTH, abs=3 * transit.depth_err)
    good = np.isfinite(spotted.flux)
    assert np.corrcoef(spotted.flux[good], demo_field.EXAMPLES[1].star.signal(spotted.time[good]))[0, 1] > 0.95
    assert binary.saturated
    assert 1 - np.nanmin(binary.flux[binary.transitmask]) / np.nanmedian(binary.flux) == pytest.approx(0.03, rel=0.03)

    monkeypatch.setattr(demo_field, "_FIELD", dataclasses.replace(demo_field._FIELD, cadences=400))  # only to be quick
    monkeypatch.setattr(demo_field, "EXAMPLES", demo_field.EXAMPLES[1:2])
    assert main(["demo"]) == 0
    assert len(everest.Everest(folder / "spotted_star_everest.fits").time) == 400
    assert {path.name for path in folder.iterdir()} == files
