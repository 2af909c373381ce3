"""Finds the target in its stamp, chooses the aperture and takes off the sky. Hands on a `Photometry`."""
