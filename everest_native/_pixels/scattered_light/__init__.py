"""TESS's scattered light. Hands on the background in the aperture's pixels, and the cadences that it ruins."""
