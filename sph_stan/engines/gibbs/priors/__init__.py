"""Each prior's sampler. A module has the prior's name, and `sample(model, sampling, rngs)`."""
