"""What a worker is told of the run, and the files through which processes share arrays."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import EverestError
from .._model.options import Settings
from .._pixels.aperture import ApertureChoice
from .._search.options import Scope
from .state import FOLDER, digest


@dataclass(frozen=True)
class Job:
    """Paths are absolute, since a cluster's workers start in other folders."""

    folder: Path
    output: Path
    scratch: Path
    settings: Settings
    aperture: ApertureChoice
    neighbors: int
    lean: bool = False  # the light curves are written without their pixels
    scope: Scope | None = None  # of a search that must therefore come straight after the fit
    fit: bool = False  # whether each search goes on to fit its planet candidates

    def curve(self, fit: str) -> Path:
        """Where the arrays that SysRem needs of that fit are kept."""
        return self.output / FOLDER / "curves" / f"{fit}.npz"

    def check_unchanged(self, file: str, expected: str | None) -> None:
        """After an input is read: what comes of it is remembered under the digest that it had at the start."""
        if digest(self.folder / file) != expected:
            raise EverestError("the file changed during the run. Run the command again")

    def save_arrays(self, path: Path, named: dict[str, Any]) -> None:
        """The file appears whole. Values of None are left out."""
        draft = self.scratch / f"{secrets.token_hex(8)}.npz"
        np.savez(draft, **{name: array for name, array in named.items() if array is not None})
        os.replace(draft, path)


def load_arrays(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream, np.load(stream) as archive:
        return dict(archive)
