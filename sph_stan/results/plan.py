"""Choose the engine and its settings, and check that the job can fit."""

import joblib

from sph_stan.design.design import Design
from sph_stan.errors import EngineError, InputError
from sph_stan.model.options import Options
from sph_stan.model.priors import Horseshoe, Ridge, SpikeSlab
from sph_stan.model.spec import Sampling
from sph_stan.results.memory import require_memory


def choose_engine(options: Options) -> str:
    """Gibbs wherever it has the prior, as it was the faster on every shape benchmarked."""
    horseshoe = isinstance(options.prior, Horseshoe)
    if horseshoe and options.engine == "gibbs":
        raise InputError(
            "The Gibbs engine has no horseshoe prior. Use engine='stan', or prior='spike_slab'."
        )
    if options.engine == "gibbs" or (options.engine == "auto" and not horseshoe):
        return "gibbs"
    if options.engine == "stanli":
        return "stanli"
    from sph_stan.engines.stan.cmdstan import unavailable

    reason = unavailable()
    if reason and options.engine == "cmdstan":
        raise EngineError(f"{reason}. Run `sph-stan install-cmdstan`, or use engine='stanli'.")
    return "stanli" if reason else "cmdstan"


def count_cores(wanted: int | None, jobs: int) -> int:
    return min(wanted or joblib.cpu_count(), jobs)


def plan_sampling(design: Design, options: Options, engine: str) -> Sampling:
    ridge = isinstance(options.prior, Ridge)
    if engine == "gibbs":
        warmup, draws = (200, 2000) if ridge else (500, 2500)
    elif isinstance(options.prior, SpikeSlab):
        warmup, draws = 1000, 4000  # NUTS crosses between spike and slab only now and then
    else:
        # Whitened coefficients leave NUTS little but its step size to learn.
        warmup, draws = (300, 1000) if ridge else (1000, 1000)
    plain = ridge and getattr(options.prior, "sd", None) != "learn"
    accept = 0.8 if plain else 0.99 if isinstance(options.prior, Horseshoe) else 0.9
    sampling = Sampling(
        chains=options.chains,
        warmup=warmup if options.warmup is None else options.warmup,
        draws=options.draws or draws,
        seed=options.seed,
        cores=count_cores(options.cores, options.chains),
        progress=options.progress,
        target_accept=options.target_accept or accept,
    )
    _check_memory(design, options, engine, sampling)
    return sampling


def _check_memory(design: Design, options: Options, engine: str, sampling: Sampling) -> None:
    n, k, chains = design.y.size, len(design.terms), sampling.chains
    # Stan takes its data as text, and holds more copies of it than Gibbs does.
    copies = (
        5 + chains * (options.ar > 0 or design.weights is not None) if engine == "gibbs" else 16
    )
    for_data = n * (k * copies + 4 * chains) + chains * min(n, k) ** 2
    point_mass = engine == "gibbs" and isinstance(options.prior, SpikeSlab)
    kept = 10 + 4 * (min(k, 50) if point_mass else k)
    for_draws = chains * (sampling.warmup + sampling.draws) * kept
    if for_draws > for_data:
        way_out = "Lower draws, warmup or chains"
        way_out += (
            "." if point_mass else ", or use prior='spike_slab', which stores only what it selects."
        )
    else:
        way_out = "Use fewer rows or columns" + (
            "." if engine == "gibbs" else ", or engine='gibbs'."
        )
    what = f"Fitting {n:,} rows by {k:,} terms with {chains:,} x {sampling.draws:,} draws"
    require_memory(for_data + for_draws, what, way_out)
