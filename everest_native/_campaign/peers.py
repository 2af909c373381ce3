"""Measures other pipelines' light curves as ours are measured."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError, naming
from .._base.limits import FEWEST_CADENCES
from .._base.native import core
from .._base.timeline import FULL_JULIAN_DATE, cadence_length, cadences_per_bin
from .._base.types import Floats
from .._base.warnings import CodedWarning
from .._curves.pipelines import K2SC_COLUMNS, K2SC_TRENDS, k2sc_flux
from .._io.fits_reader import Columns, open_fits
from .._io.header import value
from .._io.target import Target
from .._pixels.photometry import BAD_BIT, FOREIGN_BIT, NAN_BIT, TRANSIT_BIT

PIPELINES = ("k2sff", "k2sc")


@dataclass(frozen=True)
class Peer:
    pipeline: str
    path: Path
    target: Target
    digest: str | None

    def matches(self, target: Target) -> bool:
        seasons = (target.season, target.whole_season, None)
        return self.target.mission == target.mission and self.target.season in seasons and target.mode != "short"


def pipeline(columns: Collection[str]) -> str | None:
    """The pipeline whose first table has these columns. K2SFF has no keyword that names it."""
    if all(name in columns for name in ("T", "FCOR", "ARCLENGTH")):
        return "k2sff"
    if all(name in columns for name in ("TIME", "FLUX", "MFLAGS")) and any(name in columns for name in K2SC_TRENDS):
        return "k2sc"
    return None


def compare(result: Path, peers: Sequence[Peer]) -> dict[str, Any]:
    """The summary's columns for one star. The first valid file of each pipeline counts."""
    _, ours = _first_table(result, ["TIME", "QUALITY"])
    figures: dict[str, Any] = {"warnings": []}
    for peer in peers:
        if f"{peer.pipeline}_cdpp" in figures:
            continue
        try:
            with naming(peer.path.name):
                figures[f"{peer.pipeline}_cdpp"], figures[f"{peer.pipeline}_usable"] = _measure(peer, ours)
        except InputError as error:
            figures["warnings"].append(CodedWarning("not_compared", f"not compared with {error}"))
    return figures


def _first_table(path: Path, names: Collection[str]) -> tuple[str, Columns]:
    """Its name, and those of the columns that it has."""
    with open_fits(path) as reader:
        reader.next_header()
        return str(value(reader.header, "EXTNAME")).upper(), reader.table(names)


def _light_curve(peer: Peer) -> tuple[Floats, Floats]:
    """Time and flux, with the spacecraft's signal removed and the star's kept."""
    name, table = _first_table(peer.path, ["T", "FCOR", "TIME", *K2SC_COLUMNS])
    if peer.pipeline == "k2sff":
        time, flux = table["T"], table["FCOR"]
    else:
        time, flux = table["TIME"], k2sc_flux(name, table)
    good = np.flatnonzero(np.isfinite(time) & np.isfinite(flux))
    good = good[np.argsort(time[good])]
    time = time[good].astype(float)
    return time - peer.target.mission.time_offset * (time > FULL_JULIAN_DATE), flux[good].astype(float)


def _measure(peer: Peer, ours: Columns) -> tuple[float, int]:
    """CDPP and usable cadences, at the cadences that we do not flag. Thruster firings are among those."""
    time, flux = _light_curve(peer)
    if cadences_per_bin(cadence_length(ours["TIME"])) > 1:
        raise InputError("it is long cadence, and this star short cadence")
    rows = np.rint(np.interp(time, ours["TIME"], np.arange(len(ours["TIME"])))).astype(int)
    quality = ours["QUALITY"][rows]
    shared = (np.abs(ours["TIME"][rows] - time) < cadence_length(ours["TIME"]) / 2) & (
        quality & (BAD_BIT | FOREIGN_BIT | NAN_BIT) == 0
    )
    in_transit = quality & TRANSIT_BIT > 0
    time, flux = time[shared & ~in_transit], flux[shared & ~in_transit]
    if len(flux) < FEWEST_CADENCES:
        raise InputError(f"it shares only {len(flux)} usable cadences with this star")
    kept = core.find_outliers(time, flux) == 0
    return core.cdpp(flux[kept]), int(kept.sum() + np.sum(shared & in_transit))
