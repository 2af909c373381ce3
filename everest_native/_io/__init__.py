"""Reads and encodes FITS and text, and knows nothing of the method. Hands on a `PixelFile` and its `Target`."""
