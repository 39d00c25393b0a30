"""The regression in standardised units, and what can be read from it without a fit."""
