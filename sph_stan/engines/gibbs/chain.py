"""A Markov chain: its state, the steps that update it, and its record."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.random import Generator

from sph_stan.engines.gibbs.likelihoods import LIKELIHOODS
from sph_stan.engines.gibbs.likelihoods.contaminated import Mixture
from sph_stan.engines.gibbs.likelihoods.powered import Powered
from sph_stan.engines.gibbs.state import SHAPE, SIGMA, Data, Errors, State
from sph_stan.model.spec import SHARE_PRIORS, Model
from sph_stan.problem.whitening import filtered


class Step(ABC):
    """An update that leaves the posterior as it is. Each chain has its own."""

    name: ClassVar[str]
    due: float = 0  # it runs after each sweep that brings the chain's draws to this many or more
    updates, accepted = 0, 0.0  # since the warm-up

    @abstractmethod
    def run(self, chain: "Chain") -> None: ...

    def tally(self, chain: "Chain", updates: int = 1, accepted: float | None = None) -> None:
        """Count updates made after the warm-up. By default all of them were accepted."""
        if chain.filled > chain.warmup:
            self.updates += updates
            self.accepted += updates if accepted is None else accepted

    def retire(self) -> None:
        """Stop the chain from running this step."""
        self.due = math.inf


class Sweep(Step):
    """The step that every chain has. It draws the augmentation, and records a draw each time."""

    @abstractmethod
    def run(self, chain: "Chain", count: int = 1) -> None: ...


AnySweep = TypeVar("AnySweep", bound=Sweep, covariant=True)


def errors_of(model: Model, law: Any = None) -> Errors:
    """Return the model's errors as kernels take them. Any `law` replaces the model's own."""
    noise, m, outlier = model.noise, model.problem.rows.size, model.noise.outlier
    law = law or (LIKELIHOODS[noise.family.name] if noise.power is None else Powered).of(noise)
    own = [
        (*p.prior, p.floor, 2 * model.start.widths[name]) for name, p in noise.parameters.items()
    ]
    of_sigma = (noise.sigma, noise.log_sigma_sd, noise.sigma_floor, 4 / math.sqrt(m))
    of_shares = np.pad(outlier.priors if outlier else SHARE_PRIORS, ((0, 0), (0, 2)))
    learned = [SHAPE + list(noise.parameters).index(name) for name in noise.learned]
    return Errors(
        Mixture(law, outlier.width) if outlier else law,
        np.array(learned + [SIGMA] * noise.sample_sigma, dtype=np.int64),
        len(outlier.learned) if outlier else 0,
        np.vstack([np.zeros(4), of_sigma, of_shares, *own]),
        outlier.kinds.astype(np.int8) if outlier else np.zeros(m, dtype=np.int8),
        np.zeros(m, dtype=bool),
        not type(law).__module__.startswith("sph_stan."),
    )


class Chain(Generic[AnySweep]):
    """One Markov chain, whose draws do not depend on how they are split among `advance` calls."""

    def __init__(
        self,
        model: Model,
        rng: Generator,
        coef: np.ndarray,
        sweep: AnySweep,
        length: tuple[int, int],
        law: Any = None,
    ) -> None:
        """Set up the first state. `length` is that of the warm-up, and of what follows it."""
        problem, noise, start = model.problem, model.noise, model.start
        self.rng, self.warmup, self.sweep, self.steps = rng, length[0], sweep, list[Step]()
        # A step that records many draws at once may fill more than were asked for.
        self.done = self.filled = 0
        self.errors = errors_of(model, law)
        z, y = (filtered(problem, values, start.partial) for values in (problem.z, problem.y))
        self.data = Data(np.ascontiguousarray(z.T), y.copy(), problem.root_weight.copy())
        self.with_effects = np.empty(0)  # the response before any levels' effects are taken off

        def first(name: str) -> float:
            apart = start.widths[name] * rng.normal() * (name in noise.learned)
            return max(start.parameters[name] * np.exp(apart), 1.001 * noise.parameters[name].floor)

        scalars = [start.tau, max(start.sigma, 1.001 * noise.sigma_floor), *start.shares]
        scalars += map(first, noise.parameters)
        self.partial = slice(len(scalars), len(scalars) + problem.ar)
        scalars += [*start.partial, *(noise.spread.gamma if noise.spread else ())]
        self.gamma, self.log_sds = slice(self.partial.stop, len(scalars)), slice(len(scalars), None)
        if smoothness := model.prior.smoothness:
            scalars += [*rng.normal(smoothness.start)]
        # A design that no step changes is shared with the other chains.
        changes = model.changes_design or (problem.root_weight != 1).any()
        z = self.data.z * problem.root_weight if changes else self.data.z
        y = y * problem.root_weight
        shift = np.zeros(0 if noise.family.symmetric else y.size)
        self.state = State(coef, np.array(scalars), z, y, y - coef @ z, np.empty(y.size), shift)
        self.scalars = np.empty((sum(length), len(scalars)))

    @property
    def first_sweeps(self) -> int:
        """The number of sweeps by which every step that is due has run."""
        return 2 + int(max([0, *(step.due for step in self.steps if step.due < math.inf)]))

    def reserve(self, count: int) -> slice:
        """Claim the places of the next draws, stopping at the end of the warm-up or the chain."""
        end = self.warmup if self.filled < self.warmup else len(self.scalars)
        first, self.filled = self.filled, min(self.filled + count, end)
        return slice(first, self.filled)

    def start_again(self, draws: int) -> None:
        """Keep the state, and make room for so many draws in the place of all before."""
        self.done = self.filled = self.warmup = 0
        self.scalars = np.empty((draws, self.state.scalars.size))
        self.sweep.updates, self.sweep.accepted = 0, 0.0
        for step in self.steps:
            step.updates, step.accepted = 0, 0.0

    def advance(self, draws: int) -> None:
        """Take so many more draws, running each step whenever it is due."""
        until = self.done + draws
        while self.filled < until:
            # Compiled code runs many sweeps at once, unless another step is due between them.
            stop = min([until, *(step.due for step in self.steps)])
            self.sweep.run(self, max(int(stop) - self.filled, 1))
            for step in self.steps:
                if step.due <= self.filled:
                    step.run(self)
        self.done = until
