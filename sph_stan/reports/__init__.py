"""A fit as text, pictures and ArviZ's containers."""
