"""What the peer runners share: isolation, reading an EVEREST file, and the result's format.

The original has its own environment, so nothing here may import everest_native.
"""

import json
import os
import resource
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

# EVEREST adds its own flags to QUALITY from bit 23 up.
BAD_FLAG = 1 << 22
NAN_FLAG = 1 << 23

_FOLDER_VARIABLES = (
    "HOME",
    "XDG_CACHE_HOME",
    "XDG_CONFIG_HOME",
    "MPLCONFIGDIR",
    "EVEREST2_DATA_DIR",
    "KPLR_DATA_DIR",
)
_NETWORK_EVENTS = {
    "socket.connect",
    "socket.sendto",
    "socket.sendmsg",
    "socket.getaddrinfo",
    "socket.gethostbyname",
    "socket.gethostbyaddr",
}


def _refuse_network(event: str, _arguments: tuple[Any, ...]) -> None:
    if event in _NETWORK_EVENTS:
        raise RuntimeError(f"a benchmark peer may not use the network, but called {event}")


@contextmanager
def isolated() -> Iterator[None]:
    """Cut this process off from the network and give it a temporary home. Neither is undone on exit.

    The peers and astropy choose their folders at import, so import them inside the block.
    """
    sys.addaudithook(_refuse_network)
    sys.dont_write_bytecode = True
    with tempfile.TemporaryDirectory(prefix="everest-peer-") as home:
        os.environ.update(dict.fromkeys(_FOLDER_VARIABLES, home), MPLBACKEND="Agg")
        yield


@dataclass(frozen=True)
class Star:
    """The inputs that an EVEREST light curve file records. Fluxes are in e-/s."""

    epic: int
    campaign: int
    breakpoints: list[int]  # last row of each segment but the final one
    time: np.ndarray  # (cadences,)
    cadence: np.ndarray  # (cadences,)
    quality: np.ndarray  # (cadences,), the mission's flags alone
    bad: np.ndarray  # (cadences,), boolean
    missing: np.ndarray  # (cadences,), boolean: the file's pixels are interpolated there
    pixels: np.ndarray  # (cadences, pixels)
    errors: np.ndarray  # (cadences, pixels)
    aperture: np.ndarray  # (rows, columns), boolean: where the pixels lie, in row-major order


def read_star(path: Path) -> Star:
    """Read an EVEREST light curve file.

    It has no per-pixel errors. The peers use only their quadrature sum, so FRAW_ERR is shared out equally.
    """
    from astropy.io import fits

    with fits.open(path) as hdus:
        if "PIXELS" not in hdus or "FPIX" not in hdus["PIXELS"].columns.names:
            raise SystemExit(f"{path} is not an EVEREST 2 light curve file: it has no FPIX column")
        table = hdus["ARRAYS"].data
        flags = np.array(table["QUALITY"], dtype=int)
        pixels = np.array(hdus["PIXELS"].data["FPIX"], dtype=float)
        count = pixels.shape[1]
        share = np.array(table["FRAW_ERR"], dtype=float) / np.sqrt(count)
        return Star(
            epic=hdus[0].header["KEPLERID"],
            campaign=hdus[0].header["CAMPAIGN"],
            breakpoints=[row for row in hdus["ARRAYS"].header["BRKPT*"].values() if row < len(table) - 1],
            time=np.array(table["TIME"], dtype=float),
            cadence=np.array(table["CADN"], dtype=int),
            quality=flags & (BAD_FLAG - 1),
            bad=flags & BAD_FLAG != 0,
            missing=flags & NAN_FLAG != 0,
            pixels=pixels,
            errors=np.repeat(share[:, None], count, axis=1),
            aperture=hdus["APERTURE MASK"].data & 1 != 0,
        )


def peak_mb() -> float:
    """This process's peak resident memory, in units of 10^6 bytes."""
    if sys.platform == "linux":
        # Linux starts a child's ru_maxrss at its parent's peak, which would charge the peer for the
        # benchmark's own memory. VmHWM is the same counter, but starts afresh.
        kibibytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        return int(kibibytes) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def report(path: Path, seconds: float, **arrays: np.ndarray) -> None:
    """Save `arrays` to `path` and print the run's cost as one line of JSON."""
    # NumPy and SciPy each bring a BLAS of their own, and each picks its kernel separately.
    libraries = {
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture', 'unknown kernel')})"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    np.savez(path, **arrays)
    print(json.dumps({"seconds": seconds, "peak_mb": peak_mb(), "blas": ", ".join(sorted(libraries))}))
