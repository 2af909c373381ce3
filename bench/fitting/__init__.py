"""The parts of bench/planets.py."""
