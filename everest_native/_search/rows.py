"""Candidates as rows of a table, and as CSV."""

from typing import Any

from .candidate import Candidate
from .vetting import TESTS

_FIGURES = ("period", "period_err", "t0", "t0_err", "duration", "duration_err", "depth", "depth_err", "impact", "snr")
COLUMNS: dict[str, type] = {
    "verdict": str, **dict.fromkeys(_FIGURES, float), "false_alarm": float, "transits": int,
    **{f"test_{name}": float for name in TESTS}, "reasons": str,
}  # fmt: skip
_LATER_FIGURES = ("t0_bjd", "diluted_depth", "undiluted_depth", "radius_ratio", "ra", "dec", "crowding")
LATER_COLUMNS: dict[str, type] = {  # at the end of every table
    "radius": float, "radius_err": float, "periods": str, **dict.fromkeys(_LATER_FIGURES, float),
}  # fmt: skip
_UNITS = {"t0": "d", "period": "d", "duration": "d", "radius": "earthRad", "t0_bjd": "d", "ra": "deg", "dec": "deg"}


def unit_of(column: str) -> str | None:
    return _UNITS.get(column.removesuffix("_err"))


def as_row(candidate: Candidate) -> dict[str, Any]:
    """Plain values; None where there is none."""
    row = {name: getattr(candidate, name) for name in COLUMNS if not name.startswith("test_")}
    row |= {f"test_{name}": None if c.passed is None else float(c.figure) for name, c in candidate.tests.items()}
    row |= {name: getattr(candidate, name) for name in LATER_COLUMNS}
    return row | {"reasons": " | ".join(candidate.reasons), "periods": " ".join(f"{p:.6f}" for p in candidate.periods)}
