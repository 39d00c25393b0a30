"""What ridge and spike-and-slab chains share: their state, and its record."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any

import numpy as np

from sph_stan.engines.gibbs.serial import update_autoregression
from sph_stan.engines.gibbs.state import PARTIAL, Data, Errors, State
from sph_stan.model.spec import Model, Noise
from sph_stan.start.pilot import whiten


def for_kernels(noise: Noise) -> Any:
    return import_module(f"sph_stan.engines.gibbs.families.{noise.family.name}").for_kernels(noise)


class Chain(ABC):
    """One Markov chain. Its draws do not depend on how its sweeps are split among calls."""

    def __init__(
        self,
        model: Model,
        rng: np.random.Generator,
        coef: np.ndarray,
        warmup: int,
        draws: int,
        family: Any = None,
    ) -> None:
        """`family`, in the kernels' form, takes the place of the model's own."""
        problem, noise, start = model.problem, model.noise, model.start
        self.rng, self.warmup, self.done = rng, warmup, 0
        self.data = Data(
            np.ascontiguousarray(problem.z.T), problem.y, problem.rows, problem.root_weight
        )
        self.errors = Errors(
            family or for_kernels(noise),
            noise.alpha is None,
            *noise.alpha_prior,
            start.alpha_width,
            noise.sample_sigma,
            noise.sigma,
        )
        alpha = start.alpha * np.exp(start.alpha_width * rng.normal() * self.errors.learn_alpha)
        z = np.ascontiguousarray(whiten(problem, problem.z, start.partial).T)
        y = whiten(problem, problem.y, start.partial)
        scalars = np.array([alpha, start.sigma, start.tau, *start.partial])
        self.state = State(coef, scalars, z, y, y - coef @ z, np.empty(y.size))
        self.scalars = np.empty((warmup + draws, scalars.size))

    def advance(self, sweeps: int) -> None:
        # Without autoregression the kernel runs many sweeps at once. With it the data change
        # after each, and a separate kernel spares other fits the time to compile that step.
        serial = self.state.scalars.size > PARTIAL
        for count in [1] * sweeps if serial else [sweeps]:
            self._sweep(self.done, count)
            self.done += count
            if serial:
                update_autoregression(self.rng, self.data, self.state)

    @abstractmethod
    def _sweep(self, start: int, count: int) -> None:
        """Run and record `count` sweeps, the first of them number `start`."""
