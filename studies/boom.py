"""Boom's spike-and-slab with Student-t errors, the closest peer of our selection."""

from importlib.util import find_spec

import numpy as np


def is_installed() -> bool:
    return find_spec("BayesBoom") is not None


def draws(
    x: np.ndarray, y: np.ndarray, expected_terms: int, seed: int, warmup: int, kept: int
) -> np.ndarray:
    """One chain of (intercept, slopes), from the intercept alone, as Boom's own fits start.

    The prior is Boom's default, but for the guess at the model's size that its manual asks for.
    """
    from BayesBoom import boom, spikeslab

    design = np.column_stack([np.ones(len(y)), x])
    y = y.copy()  # Boom refuses the read-only arrays that pandas gives
    prior = spikeslab.StudentSpikeSlabPrior(design, y, expected_model_size=expected_terms + 1)
    model = boom.TRegressionModel(boom.Matrix(design), boom.Vector(y))
    boom.GlobalRng.rng.seed(seed)
    sampler = boom.TRegressionSpikeSlabSampler(
        model,
        prior.slab(model.Sigsq_prm),
        prior.spike,
        prior.residual_precision,
        prior.tail_thickness,
        boom.GlobalRng.rng,
    )
    model.set_method(sampler)
    model.drop_all_but_intercept()
    record = np.empty((warmup + kept, design.shape[1]))
    for row in record:
        model.sample_posterior()
        row[:] = model.Beta.to_numpy()
    return record[warmup:]
