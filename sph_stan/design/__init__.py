"""From tables, files and formulas to a numeric design."""
