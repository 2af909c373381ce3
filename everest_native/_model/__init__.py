"""Loads a star, gathers its neighbours and calls the C++ core. Hands on a `Record`."""
