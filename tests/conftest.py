"""Fixtures that all tests share: real data, a small simulated field, and a guard on the network."""

import ipaddress
import os
import socket
from pathlib import Path

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # test processes already fill the cores
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

from hypothesis import HealthCheck, settings  # noqa: E402

import everest_native as everest  # noqa: E402
from everest_native._sim import Field, Star, write_field  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", None, "")


@pytest.fixture(scope="session", autouse=True)
def loopback_only(tmp_path_factory):
    """Refuses every connection, and every name look-up, that could leave this machine."""
    lookup = socket.getaddrinfo

    def guarded(method):
        def connect(self, address):
            if self.family in (socket.AF_INET, socket.AF_INET6) and not _is_loopback(address[0]):
                raise ConnectionRefusedError(f"the tests may reach only loopback, not {address[0]}")
            return method(self, address)

        return connect

    def guarded_lookup(host, *args, **kwargs):
        if not _is_loopback(host):
            raise socket.gaierror(socket.EAI_NONAME, f"the tests may reach only loopback, not {host}")
        return lookup(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", guarded(socket.socket.connect))
        patch.setattr(socket.socket, "connect_ex", guarded(socket.socket.connect_ex))
        patch.setattr(socket, "getaddrinfo", guarded_lookup)
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            patch.delenv(name)  # a proxy on loopback would carry requests further
        for service in ("ARCHIVE", "MAST", "VIZIER"):  # subprocesses inherit these, though not the guard
            patch.setenv(f"EVEREST_{service}_URL", "http://127.0.0.1:9")
        patch.setenv("EVEREST_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real files that EVEREST_TEST_DATA names."""
    folder = os.environ.get("EVEREST_TEST_DATA")
    if not folder:
        pytest.skip("EVEREST_TEST_DATA is not set")
    assert Path(folder, "everest").is_dir(), f"EVEREST_TEST_DATA={folder} does not hold the test data"
    return Path(folder)


@pytest.fixture(scope="session")
def real(data):
    """real("211541097") is the pixel or EVEREST file of that star."""

    def find(star):
        (path,) = (p for p in data.glob(f"*/*{star}*") if p.parent.name not in ("k2sff", "k2sc", "curves"))
        return path

    return find


@pytest.fixture(scope="session")
def small_field():
    """Twelve days of long cadence: quick, and still several dozen thruster cycles."""
    return Field(seed=1, cadences=600)


@pytest.fixture(scope="session")
def field_files(small_field, tmp_path_factory):
    """A quiet Kp 12.5 target, then three neighbours, in one folder. Tests must not change it."""
    stars = [Star(201000001 + i, magnitude) for i, magnitude in enumerate((12.5, 11.8, 12.2, 12.9))]
    return write_field(tmp_path_factory.mktemp("field"), small_field, stars)


@pytest.fixture(scope="session")
def fitted(field_files):
    """That target, de-trended. Tests that change it take a copy.deepcopy."""
    return everest.detrend(field_files[0], neighbors=field_files[1:], threads=1)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("EVEREST_FORBID_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("EVEREST_FORBID_SKIPS is set, and tests were skipped")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
