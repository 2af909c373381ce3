"""Figures of a `Record`. Importing this loads matplotlib, so callers import it where they draw."""

from .curves import light_curve
from .dvs import write_dvs
from .folding import folded

__all__ = ["folded", "light_curve", "write_dvs"]
