"""The search for transits: the call into the core, and the vetting of what it finds."""
