"""The parts of bench/tess.py."""
