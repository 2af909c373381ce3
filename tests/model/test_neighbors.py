"""Choosing neighbours, refusing bad ones, and putting them on the target's cadences."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import everest_native as everest
from everest_native._base.missions import K2
from everest_native._io.target import Target
from everest_native._model import candidates, neighbor_vectors, neighbors
from everest_native._model.loading import load
from everest_native._sim import Companion, Star, simulate, write_field

from support.tpf_edits import FIELD, Tpf, run, said

BRIEF = replace(FIELD, cadences=120)
TARGET = Target(K2, 201000100, 5, (22,), magnitude=12.0, mode="long")


def entry(number, magnitude=12.0, **changes):
    target = replace(TARGET, id=201000100 + number, magnitude=magnitude, **changes)
    return candidates.Entry(Path(str(number)), target, detrended=False)


def order(entries, seed=0, short=False):
    return [int(e.path.name) for e in candidates.ranked(TARGET, short, entries, seed)]


def test_the_seed_alone_sets_the_order():
    entries = [entry(n) for n in range(1, 31)]
    assert sorted(order(entries)) == list(range(1, 31))
    assert order(entries) == order(entries[::-1])
    assert set(order(entries)[:10]) != set(order(entries, seed=1)[:10])
    assert order(entries[5:]) == [n for n in order(entries) if n > 5]


def test_the_search_widens_to_other_modules_then_other_magnitudes():
    entries = [entry(1, 12.9), entry(2, group=(14,)), entry(3, 13.6), entry(4, 10.5, group=(14,)), entry(5, 15.5)]
    assert order(entries[::-1]) == [1, 2, 3, 4, 5]
    assert order([entry(1, 13.6), entry(2, 8.5)]) == [1, 2]
    assert order([entry(1, 13.6), entry(2, 8.5)], short=True) == [2, 1]


def test_never_the_target_another_campaign_or_cadence_or_a_very_faint_star():
    assert order([entry(0), entry(1, season=16), entry(2, mode="short"), entry(3, 17.0)]) == []
    halves = [entry(n, season=n) for n in (9, 91, 92)]
    assert {e.target.season for e in candidates.ranked(replace(TARGET, season=92), False, halves, 0)} == {9, 92}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A target, twelve stars that suit it, and three that suit it less."""
    stars = [Star(201000100 + n, 11.5 + n / 10, shape=(9, 9)) for n in range(13)]
    stars += [Star(201000113, 14.0), Star(201000114, 12.0, module=14), Star(201000115, 10.2)]
    return write_field(tmp_path_factory.mktemp("module"), BRIEF, stars, compress=True)


@pytest.fixture(scope="module")
def target(folder):
    return load(folder[0])[0]


def test_ten_are_chosen_from_headers_and_only_those_are_read(folder, target):
    opened = []

    class Watched(neighbors.Folder):
        def load(self, path):
            opened.append(path)
            return super().load(path)

    chosen = neighbors.choose(target, Watched(folder[0].parent), 10, 0, threads=2)
    assert sorted(opened) == sorted({n.path for n in chosen} & set(folder[1:13]))
    assert len(opened) == 10
    star = run(folder[0], neighbors=10, pld_order=1)
    assert (star.model, star.neighbors) == ("nPLD", [n.target.id for n in chosen])


def test_the_index_needs_only_the_first_header(folder, tmp_path):
    (tmp_path / "a.FITS.GZ").write_bytes(folder[1].read_bytes()[:3000])
    (found,) = candidates.index_folder(tmp_path)
    assert (found.target.id, found.target.magnitude, found.target.group) == (201000101, 11.6, (22,))


def edited(folder, number=1):
    return Tpf.read(folder[number])


def other_campaign(folder, path):
    simulate(replace(BRIEF, campaign=6), Star(201000120, 12.0)).write(path.parent).rename(path)


def short_cadence(folder, path):
    tpf = Tpf.simulated(Star(201000120, 12.0, shape=(7, 7)), replace(BRIEF, short_cadence=True))
    del tpf.primary["OBSMODE"]
    tpf.write(path)


BAD = {
    "not a FITS file": lambda folder, path: path.write_bytes(b"\x00" * 9000),
    "cut short": lambda folder, path: path.write_bytes(folder[1].read_bytes()[:50_000]),
    "from K2 campaign 6": other_campaign,
    "another cadence": short_cadence,
    "trimmed": lambda folder, path: edited(folder).keep_rows(slice(80)).write(path),
    "listed twice": lambda folder, path: shutil.copy(folder[2], path),
    "the target itself": lambda folder, path: shutil.copy(folder[0], path),
    "too faint": lambda folder, path: Tpf.simulated(Star(201000120, 22.0), BRIEF).write(path),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_neighbour_is_skipped_if_found_and_an_error_if_listed(folder, tmp_path, cause):
    BAD[cause](folder, tmp_path / "bad.fits")
    good = Path(shutil.copy(folder[2], tmp_path))
    for name in ("notes.txt", "._ktwo201000102-c05_lpd-targ.fits", "tables.tar.gz"):
        (tmp_path / name).write_text("unrelated")
    (tmp_path / "folder.fits").mkdir()
    star = run(folder[0], neighbors=tmp_path, pld_order=1)
    assert star.neighbors == [201000102]
    assert said(star.warnings, "only 1 of the 10 neighbours")
    with pytest.raises(everest.InputError, match=f"bad.fits: .*{cause}"):
        run(folder[0], neighbors=[good, tmp_path / "bad.fits"])


@pytest.mark.parametrize(
    ("star", "taken"),
    [
        (Star(201000121, 12.0, companions=[Companion(3.5, 0, 2.5)]), False),
        (Star(201000121, 12.0, companions=[Companion(0, 4, 0)]), False),
        (Star(201000121, 14.2, companions=[Companion(0.3, 0, -2.2)]), False),
        (Star(201000121, 8.0, shape=(11, 11)), False),
        (Star(201000121, 12.0, shape=(13, 13), companions=[Companion(4.5, 0, 5.7)]), True),
        (Star(201000121, 12.0, shape=(19, 19), companions=[Companion(7, 7, 0)]), True),
    ],
    ids=["fainter", "equal", "unresolved", "bleeding", "over 5 magnitudes", "far"],
)
def test_contaminated_stars_are_not_chosen_but_may_be_listed(target, tmp_path, star, taken):
    path = simulate(BRIEF, star).write(tmp_path)
    assert len(neighbors.choose(target, neighbors.Folder(tmp_path), 10, 0)) == taken
    assert len(neighbors.listed(target, [path])) == 1


def vectors(target, tpf, path):
    return neighbor_vectors.vectors(target, neighbors.listed(target, [tpf.write(path)]))


def test_flagged_cadences_and_cosmic_rays_are_interpolated(folder, target, tmp_path):
    tpf = edited(folder)
    clean = vectors(target, tpf, tmp_path / "a.fits")
    pixels = tpf["FLUX"][:, load(folder[1])[0].stamp.aperture]
    np.testing.assert_allclose(clean[tpf.good[:9]], (pixels / pixels.sum(axis=1)[:, None])[tpf.good[:9]], atol=1e-6)
    assert np.isin([*range(24, 28), *range(36, 39)], tpf.good).all()
    tpf["QUALITY"][25:27] |= 128
    tpf["FLUX"][[25, 26, 37], 4, 4] += 3e4
    found = vectors(target, tpf, tmp_path / "a.fits")
    np.testing.assert_allclose(found[24:28], np.linspace(clean[24], clean[27], 4), atol=1e-6)
    np.testing.assert_allclose(found[37], (clean[36] + clean[38]) / 2, atol=1e-6)


@pytest.mark.parametrize("numbers", ["mission's", "zeros", "rows"])
def test_stars_are_matched_by_cadence_number_or_else_by_time(folder, target, tmp_path, numbers):
    tpf = edited(folder)
    clean = vectors(target, tpf, tmp_path / "a.fits")
    tpf.keep_rows(slice(2, None))
    tpf["TIME"] += 0.1 if numbers == "mission's" else 0.002
    if numbers != "mission's":
        tpf["CADENCENO"] = np.arange(118) * (numbers == "rows")
    np.testing.assert_array_max_ulp(vectors(target, tpf, tmp_path / "a.fits")[2:], clean[2:], 1)  # of float32


def test_cadences_that_the_user_unmasks_do_not_bar_the_neighbours(folder, tmp_path):
    paths = []
    for number in (0, 1):
        tpf = edited(folder, number)
        tpf["QUALITY"][40:70] |= 4  # coarse pointing, which all stars share
        paths.append(tpf.write(tmp_path / f"{number}.fits"))
    assert run(paths[0], neighbors=paths[1:], quality_bitmask=0, pld_order=1).neighbors == [201000101]


def test_a_neighbour_that_ends_a_little_early_is_noted(tmp_path):
    field = replace(FIELD, cadences=1000)
    star, other = (Tpf.simulated(Star(201000122 + n, 13.0, shape=(5, 5)), field) for n in (0, 1))
    others = [other.keep_rows(slice(980)).write(tmp_path / "b.fits")]
    star = run(star.write(tmp_path / "a.fits"), neighbors=others, pld_order=1)
    assert said(star.warnings, "b.fits has no data at 1")
    assert run(star.write(tmp_path / "result.fits"), neighbors=1, pld_order=1).warnings == star.warnings


def test_alone_it_is_rpld_with_a_warning(folder, tmp_path):
    path = shutil.copy(folder[0], tmp_path)
    star, asked = run(path, neighbors=10), run(path, model="rPLD")
    assert (star.model, star.neighbors) == ("rPLD", [])
    np.testing.assert_array_equal(star.flux, asked.flux)
    assert said(star.warnings, "rPLD is run instead of nPLD")
    assert not said(asked.warnings, "neighbours")


def test_the_main_path_loads_no_slow_library(field_files, tmp_path):
    tpf = Tpf.read(field_files[0])
    tpf.primary["RA_OBJ"] += 3e-4  # so that the position has to be projected
    script = "import sys, everest_native as e; e.detrend(sys.argv[1], neighbors=sys.argv[2]); print(*sys.modules)"
    command = [sys.executable, "-c", script, tpf.write(tmp_path / "a.fits"), field_files[0].parent]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "astropy.io.fits" in modules
    assert not {"scipy", "astropy.wcs", "matplotlib"} & set(modules)
