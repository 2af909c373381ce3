"""The `Record` of one de-trended star, and its files."""
