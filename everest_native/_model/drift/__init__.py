"""The slow change that pointing and focus make in a wide field's small aperture."""
