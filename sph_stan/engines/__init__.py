"""Samplers. Each is a function from a model and sampler settings to draws."""
