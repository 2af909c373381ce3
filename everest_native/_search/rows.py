"""Candidates as rows of a table, and as CSV."""

from typing import Any

from .candidate import Candidate
from .vetting import TESTS

_FIGURES = ("period", "period_err", "t0", "t0_err", "duration", "duration_err", "depth", "depth_err", "impact", "snr")
COLUMNS: dict[str, type] = {
    "verdict": str, **dict.fromkeys(_FIGURES, float), "false_alarm": float, "transits": int,
    **{f"test_{name}": float for name in TESTS}, "reasons": str,
}  # fmt: skip
LATER_COLUMNS: dict[str, type] = {"radius": float, "radius_err": float, "periods": str}  # at the end of every table


def as_row(candidate: Candidate) -> dict[str, Any]:
    """Plain values; None where there is none."""
    row = {name: getattr(candidate, name) for name in COLUMNS if not name.startswith("test_")}
    row |= {f"test_{name}": None if c.passed is None else float(c.figure) for name, c in candidate.tests.items()}
    row |= {"radius": candidate.radius, "radius_err": candidate.radius_err}
    return row | {"reasons": " | ".join(candidate.reasons), "periods": " ".join(f"{p:.6f}" for p in candidate.periods)}
