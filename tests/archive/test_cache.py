"""Whose replies the cache holds, and what a killed download leaves in it."""

import errno
import fcntl
import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import everest_native as everest
from everest_native._archive import cache, catalogue, client
from everest_native._base import atomic
from everest_native._sim import Field, Star, write_field

from support.archive_server import VARIABLES, serving, unplug

EPIC = 201367065
KILLED = """
import os, everest_native
os.fsync = lambda _: os.kill(os.getpid(), 9)
everest_native.fetch(201367065, campaign=5)
"""


def pixel_file(folder, **field):
    return write_field(folder, Field(cadences=40, **field), [Star(EPIC, 13, shape=(4, 4))], compress=True)[0]


def test_each_endpoint_gives_its_own_files_and_answers(tmp_path, monkeypatch):
    files = [pixel_file(tmp_path / "a", seed=1), pixel_file(tmp_path / "b", seed=2)]
    assert files[0].read_bytes() != files[1].read_bytes()
    with serving(monkeypatch, tmp_path, files[:1]) as first:
        first.sources = {EPIC: (13, 130, 5)}
        (path,) = everest.fetch(EPIC)
        assert len(everest.fetch(campaign=5, module=22)) == len(catalogue.cone(client.Client(), 130, 5, 1)) == 1
        with monkeypatch.context() as patch, serving(patch, tmp_path, files[1:]) as second:
            second.add_pixels(pixel_file(tmp_path / "b", campaign=16))
            second.observations.append({**second.observations[0], "KEPLERID": EPIC + 1})
            second.sources = {EPIC: (13, 130, 5), EPIC + 1: (13, 130, 5)}
            assert everest.fetch(EPIC, campaign=5)[0].read_bytes() == files[1].read_bytes()
            assert len(catalogue.cone(client.Client(), 130, 5, 1)) == 2
            with pytest.raises(everest.InputError, match="campaigns 5, 16"):
                everest.fetch(EPIC)
            with pytest.raises(everest.InputError, match=f"EPIC {EPIC + 1}"):
                everest.fetch(campaign=5, module=22)
        first.requests.clear()
        assert everest.fetch(EPIC) == [path]
        assert (path.read_bytes(), first.requests) == (files[0].read_bytes(), [])


def test_the_cache_of_release_0_1_2_serves_the_usual_endpoints(tmp_path, monkeypatch):
    source = pixel_file(tmp_path / "in")
    held = {
        f"pixels/c05/{source.name}": source.read_bytes(),
        f"searches/campaigns-{EPIC}.json": b"[5]",
        f"searches/files-long-{EPIC}-5.json": b"[5]",
    }
    for name, content in held.items():
        path = tmp_path / "cache" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.with_name(f".{path.name}.sha256").write_text(hashlib.sha256(content).hexdigest())
    with serving(monkeypatch, tmp_path, []):
        unplug(monkeypatch)
        monkeypatch.setattr(client.Client, "request", lambda *_, **__: pytest.fail("the cache was not used"))
        for variable in VARIABLES:
            monkeypatch.delenv(variable)
        assert everest.fetch(EPIC) == [tmp_path / "cache/pixels/c05" / source.name]


def test_what_makes_another_endpoint(monkeypatch):
    def folder(address):
        monkeypatch.setenv("EVEREST_ARCHIVE_URL", address)
        return cache.folder(client.FILES)

    assert folder("https://Archive.stsci.edu:443/") == folder("")
    assert folder("http://me:secret@localhost") == folder("http://localhost:80/")
    assert len({*map(folder, ["", "http://localhost", "http://localhost:81", "http://localhost/k2"])}) == 4


def test_the_next_download_removes_what_a_killed_one_left(tmp_path, monkeypatch):
    with serving(monkeypatch, tmp_path, [pixel_file(tmp_path / "in")]):
        environment = os.environ | {"PYTHONPATH": str(Path(everest.__file__).parents[1])}
        assert subprocess.run([sys.executable, "-c", KILLED], env=environment).returncode == -signal.SIGKILL
        assert len(list(tmp_path.rglob("*.part"))) == 1
        everest.fetch(EPIC, campaign=5)
        assert not list(tmp_path.rglob("*.part"))


def no_locks(*_):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.parametrize("flock", [fcntl.flock, no_locks])
def test_only_abandoned_files_are_removed(tmp_path, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    recent = {".a.fits.0123456789ab.part", ".a.fits.00000000-0123456789ab.part"}  # of 0.1.2, and of another machine
    old = {name.replace("a.fits", "b.fits") for name in recent}
    foreign = {"film.part", ".film.part"}
    for name in recent | old | foreign:
        (tmp_path / name).touch()
    for name in old | foreign:
        os.utime(tmp_path / name, (0, 0))
    with atomic.replacing(tmp_path / "slow") as slow:
        slow.write(b"whole")
        with atomic.replacing(tmp_path / "quick"):
            pass
    assert set(os.listdir(tmp_path)) == recent | foreign | {"slow", "quick"}
    assert (tmp_path / "slow").read_bytes() == b"whole"
