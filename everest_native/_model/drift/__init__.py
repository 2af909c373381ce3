"""The slow change that pointing and focus make in the apertures of Kepler and TESS."""
