"""Ephemerides, the shape of a transit, and tables of planets. Hands on a `Planet` or a `FittedTransit`."""

from .ephemeris import FittedTransit, Planet  # pickles of release 0.1.2 look for them here

__all__ = ["FittedTransit", "Planet"]
