"""The Stan programs, and the two ways to run them."""
