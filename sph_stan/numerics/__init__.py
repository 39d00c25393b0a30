"""Array-only mathematics that knows nothing of fits."""
