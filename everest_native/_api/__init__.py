"""The public calls on stars. They check each option once, run the folders below, and issue the warnings."""
