"""Finds the trends that a campaign's records share. Hands on a `Basis`, which gives a record its `fcor`."""
