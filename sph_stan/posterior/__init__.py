"""The record of a fit in the user's units, and its file."""
