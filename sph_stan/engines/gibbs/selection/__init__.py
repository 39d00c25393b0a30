"""Moves between the models of a spike-and-slab prior."""
