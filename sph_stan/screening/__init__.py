"""Decide which rows and levels to discount. `stage.py` takes the decisions in order."""
