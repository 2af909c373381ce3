"""Figures of a `Record`. Importing this loads matplotlib, so callers import it where they draw."""

from .curves import light_curve
from .dvs import dvs_pages
from .folding import folded

__all__ = ["dvs_pages", "folded", "light_curve"]
