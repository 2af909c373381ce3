"""The slow change that pointing and focus make in TESS's small aperture."""
