"""From draws to a Fit, and from a Fit to reports."""
