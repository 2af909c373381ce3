"""TESS's scattered light. Hands on the sky in the aperture's pixels, and the cadences that it ruins."""
