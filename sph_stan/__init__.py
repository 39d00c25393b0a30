"""Bayesian linear regression that outliers cannot wreck."""
