"""A model of the stamp: its stars, with one point spread function. Hands on the target's share and its best pixels."""
