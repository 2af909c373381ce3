"""A simulator of target pixel files with known true signals, for the demo, the tests and the benchmarks."""

from . import signals
from .scene import Companion, Field, Star
from .simulation import Simulation, simulate, write_field

__all__ = ["Companion", "Field", "Simulation", "Star", "signals", "simulate", "write_field"]
