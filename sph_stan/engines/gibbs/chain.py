"""What ridge and spike-and-slab chains share: their state, and its record."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any

import numpy as np

from sph_stan.engines.gibbs.serial import update_autoregression
from sph_stan.engines.gibbs.spread import scales_of, update_scales
from sph_stan.engines.gibbs.state import PARTIAL, Data, Errors, State
from sph_stan.model.spec import LOG_SIGMA_SD, Model, Noise
from sph_stan.start.pilot import whiten

_LEAN = 0.3  # the log of the Laplace law's spread over the normal's


def for_kernels(noise: Noise) -> Any:
    return import_module(f"sph_stan.engines.gibbs.families.{noise.name}").for_kernels(noise)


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
            np.ascontiguousarray(problem.z.T), problem.y, problem.rows, problem.root_weight.copy()
        )
        self.errors = Errors(
            family or for_kernels(noise),
            noise.alpha is None,
            *noise.alpha_prior,
            start.alpha_width,
            noise.sample_sigma,
            noise.sigma,
            LOG_SIGMA_SD if noise.wild else 0.0,
            noise.alpha_floor,
            noise.sigma_floor,
            _LEAN
            * bool(noise.sample_sigma and noise.family.adaptive and (problem.groups or noise.wild)),
        )
        alpha = start.alpha * np.exp(start.alpha_width * rng.normal() * self.errors.learn_alpha)
        alpha = max(alpha, 1.001 * noise.alpha_floor)
        sigma = max(start.sigma, 1.001 * noise.sigma_floor)
        z = np.ascontiguousarray(whiten(problem, problem.z, start.partial).T)
        y = whiten(problem, problem.y, start.partial)
        self.scales = noise.spread and scales_of(noise.spread, problem.root_weight)
        if self.scales:
            z, y = z.copy(), y.copy()  # the chain reweights them in place
            self.gamma = np.empty((warmup + draws, self.scales.gamma.size))
        scalars = np.array([alpha, sigma, start.tau, *start.shares, *start.partial])
        self.state = State(coef, scalars, z, y, y - coef @ z, np.empty(y.size))
        self.scalars = np.empty((warmup + draws, scalars.size))

    def advance(self, sweeps: int) -> None:
        # The kernel runs many sweeps at once, unless autoregression or a scale formula changes the
        # data after each. Separate kernels spare other fits the time to compile those steps.
        serial = self.state.scalars.size > PARTIAL
        for count in [1] * sweeps if serial or self.scales else [sweeps]:
            self._sweep(self.done, count)
            if self.scales:
                self.gamma[self.done] = self.scales.gamma
                update_scales(self.rng, self.data, self.state, self.scales)
            self.done += count
            if serial:
                update_autoregression(self.rng, self.data, self.state)

    @abstractmethod
    def _sweep(self, start: int, count: int) -> None:
        """Run and record `count` sweeps, the first of them number `start`."""
