"""Finds the target in its stamp, chooses the aperture and takes off the background. Hands on a `Photometry`."""
