"""The updates that a chain is made of. Each leaves the posterior as it is."""
