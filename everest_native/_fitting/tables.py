"""A fit's planets and transit times as rows of plain values, and as LaTeX."""

import math
import re
from typing import Any

import numpy as np

from .._base.timeline import as_bjd
from .._io.host import EARTHS
from .outcome import SAMPLED, FittedPlanet, Outcome

_OTHERS: dict[str, type] = {
    "t0_bjd": float, "detected": bool, "snr": float, "transits": int,
    **dict.fromkeys(("depth_limit", "radius_ratio_limit", "radius_limit"), float),
    **dict.fromkeys(("secondary_depth", "secondary_depth_err", "secondary_depth_limit", "timing_chance"), float),
    "times_vary": bool, "converged": bool,
}  # fmt: skip
COLUMNS: dict[str, type] = {
    "planet": int,
    **{name + ending: float for name in SAMPLED for ending in ("", "_err")},
    **_OTHERS,
    **{name + ending: float for name in SAMPLED for ending in ("_minus", "_plus")},
}
TIME_COLUMNS: dict[str, type] = {
    "planet": int,
    "number": int,
    "time": float,
    "time_err": float,
    "late": float,
    "time_bjd": float,
}
UNITS = dict.fromkeys(("period", "t0", "duration", "time", "late"), "d") | {"radius": "earthRad", "inclination": "deg"}
EXACT = ("t0", "period", "t0_bjd", "time", "time_bjd")  # these need all their digits

# The name, the label in LaTeX, and a factor.
_LINES = (
    ("period", "Period (d)", 1), ("t0_bjd", r"$T_0$ (BJD$_\mathrm{TDB}$)", 1), ("radius_ratio", r"$R_p/R_\star$", 1),
    ("impact", "Impact parameter", 1), ("duration", "Duration (h)", 24), ("depth", "Depth (ppm)", 1e6),
    ("scaled_axis", r"$a/R_\star$", 1), ("inclination", "Inclination (deg)", 1),
    ("density", r"$\rho_\star$ ($\rho_\odot$)", 1), ("radius", r"$R_p$ ($R_\oplus$)", 1), ("u1", "$u_1$", 1),
    ("u2", "$u_2$", 1), ("secondary_depth", "Secondary eclipse (ppm)", 1e6),
)  # fmt: skip
_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SPECIAL |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def unit_of(column: str) -> str | None:
    return UNITS.get(re.sub(r"_(err|minus|plus|limit|bjd)$", "", column))


def planet_rows(outcome: Outcome) -> list[dict[str, Any]]:
    """None stands for what is unknown."""
    rows = [_row(outcome, number, planet) for number, planet in enumerate(outcome.planets)]
    return [{name: None if row.get(name) != row.get(name) else row.get(name) for name in COLUMNS} for row in rows]


def _row(outcome: Outcome, number: int, planet: FittedPlanet) -> dict[str, Any]:
    row: dict[str, Any] = {"planet": number, "t0": planet.t0, "period": planet.period, "duration": planet.duration}
    for name in SAMPLED if planet.detected else ():
        low, middle, high = np.quantile(outcome.samples[name][:, number], [0.1587, 0.5, 0.8413]).tolist()
        row[name] = middle
        if name != "period" or planet.period_fitted:
            row |= {f"{name}_err": (high - low) / 2, f"{name}_minus": middle - low, f"{name}_plus": high - middle}
    row |= dict(zip(("secondary_depth", "secondary_depth_err", "secondary_depth_limit"), planet.secondary, strict=True))
    row |= {name: getattr(planet, name) for name in _OTHERS if hasattr(planet, name)}
    row["radius_limit"] = EARTHS * (outcome.host_radius or math.nan) * planet.radius_ratio_limit
    return row | {"t0_bjd": as_bjd(row["t0"], outcome.time_offset), "converged": outcome.converged}


def time_rows(outcome: Outcome) -> list[dict[str, Any]]:
    return [
        dict(zip(TIME_COLUMNS, (p, int(number), time, error, late, as_bjd(time, outcome.time_offset)), strict=True))
        for p, planet in enumerate(outcome.planets)
        for number, time, error, late in planet.times.T.tolist()
    ]


def rounded(row: dict[str, Any], name: str, factor: float = 1) -> tuple[str, ...]:
    """Empty if it is unknown; ("<", limit); the value alone; or the value with its lower and upper error."""
    if (limit := row.get(f"{name}_limit")) is not None:
        return "<", np.format_float_positional(factor * limit, 2, fractional=False, trim="-")
    if row[name] is None:
        return ()
    stem = name.removesuffix("_bjd")
    errors: list[Any] = [row.get(f"{stem}_{side}", row.get(f"{stem}_err")) for side in ("minus", "plus")]
    if None in errors or not min(errors) > 0:
        return (f"{factor * row[name]:.12g}" if stem != "duration" else f"{factor * row[name]:.3g}",)
    digits = max(1 - math.floor(math.log10(factor * min(errors))), 0)  # two of the smaller error
    return tuple(f"{factor * each:.{digits}f}" for each in (row[name], *errors))


def summary(row: dict[str, Any]) -> str:
    """A planet in one line."""
    names = {"period": "P", "radius_ratio": "radius ratio", "impact": "impact", "radius": "Earth radii"}
    shown = {label: rounded(row, name) for name, label in names.items()}
    return f"planet {row['planet']}: " + ", ".join(
        f"{label} {as_text(parts)}" for label, parts in shown.items() if parts
    )


def as_text(parts: tuple[str, ...]) -> str:
    return " ".join(parts) if len(parts) < 3 else "{} -{} +{}".format(*parts)


def latex(outcome: Outcome) -> str:
    """A table with a column for each planet, which needs no package."""
    rows = planet_rows(outcome)
    name = re.sub(r"[\\~^<>|&%$#_{}]", lambda found: _SPECIAL.get(found[0], "\\" + found[0]), outcome.name)
    doubt = "" if outcome.converged else " The chains have not converged."
    lines = [
        r"\begin{table}",
        rf"\caption{{The planets of {name}: medians with 68\,\% intervals, and 95\,\% upper limits.{doubt}}}",
        rf"\begin{{tabular}}{{l{'c' * len(rows)}}}",
        r"\hline",
        " & ".join(["Parameter", *(f"Planet {row['planet']}" for row in rows)]) + r" \\",
        r"\hline",
    ]
    for column, label, factor in _LINES:
        if column == "t0_bjd" and any(row[column] is None for row in rows):
            column, label = "t0", "$T_0$ (d)"
        if any(cells := [rounded(row, column, factor) for row in rows]):
            lines.append(" & ".join([label, *map(_latex_cell, cells)]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])


def _latex_cell(parts: tuple[str, ...]) -> str:
    if len(parts) < 3:
        return f"${' '.join(parts)}$" if parts else r"\dots"
    value, minus, plus = parts
    return rf"${value} \pm {plus}$" if minus == plus else f"${value}^{{+{plus}}}_{{-{minus}}}$"
