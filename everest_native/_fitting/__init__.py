"""The posterior of a star's planets: their orbits and sizes, their transit times and their secondary eclipses."""
