"""Choose the engine and its settings, and check that the job can fit."""

from dataclasses import replace

from sph_stan.advice import option
from sph_stan.design.design import Design
from sph_stan.engines.stan.stanli_loader import load_stanli
from sph_stan.errors import EngineError, InputError
from sph_stan.model.options import Options, sampler_of
from sph_stan.model.spec import SELECTION_GROWTH, Model, Sampling
from sph_stan.support.memory import DESIGN_COPIES, require_memory
from sph_stan.support.runtime import announce, available_cores
from sph_stan.workflows.weights import require_comparable_weights

_MANY_ROWS, _SHORT_WARMUP, _SHORT_DRAWS = 100_000, 100, 300
_GROUPED_DRAWS = 500
_LONGEST = 16  # times the usual draws
_MOST_WORK, _ROW_COST = 1e11, 50  # in cells of the design that are read: a minute or two
_MOST_CHAINS = 10_000
_MOST_CHAINS_A_CORE = 4
_STAN_SWEEP = 100  # Gibbs sweeps that cost about as much as a draw by NUTS
_NO_STANLI = (
    "stanli, the embedded Stan, cannot be loaded. It has no build for Windows on ARM, or for Linux "
    "with musl or a glibc before 2.28; elsewhere, `pip install 'stanli==0.24.*'` adds it"
)


def has_stanli() -> bool:
    try:
        load_stanli()
    except (ImportError, OSError):  # OSError if its library does not suit the machine
        return False
    return True


def _ways_out(has_gibbs: bool) -> str:
    """Return advice for when Stan is not available."""
    other = option("engine", "gibbs") if has_gibbs else option("prior", "spike_slab")
    return "Run `sph-stan install-cmdstan`, or use " + other + ", which needs no Stan."


def choose_engine(options: Options) -> str:
    """Return the engine to run, and refuse one that is not available.

    "auto" is Gibbs wherever that has the prior, as it was the faster on every shape benchmarked.
    """
    has_gibbs = "gibbs" in options.prior.samplers
    if options.engine in ("gibbs", "auto") and has_gibbs:
        return "gibbs"
    if options.engine == "stanli":
        if not has_stanli():
            raise EngineError(f"{_NO_STANLI}. " + _ways_out(has_gibbs))
        return "stanli"
    from sph_stan.engines.stan import cmdstan

    reason = cmdstan.unavailable()
    if options.engine == "cmdstan" and reason:
        other = ", or use " + option("engine", "stanli") if has_stanli() else ""
        raise EngineError(f"{reason}. Run `sph-stan install-cmdstan`" + other + ".")
    if reason and not has_stanli():
        raise EngineError(f"{reason}, and {_NO_STANLI}. " + _ways_out(has_gibbs))
    if reason and cmdstan.is_present():
        announce(f"{reason}. Using the embedded Stan instead.", options.progress)
    return "stanli" if reason else "cmdstan"


def count_cores(wanted: int | None, jobs: int) -> int:
    cores = available_cores()
    return min(wanted or cores, _MOST_CHAINS_A_CORE * cores, jobs)


def plan_sampling(design: Design, options: Options, engine: str) -> Sampling:
    """Return the usual settings of a run, and refuse a job that cannot be done."""
    if options.chains > _MOST_CHAINS:
        raise InputError(
            option("chains", options.chains)
            + f" is past the limit of {_MOST_CHAINS:,}. Each chain warms up "
            "on its own, and 4 are enough to judge convergence. For more precision, raise draws."
        )
    require_comparable_weights(design)
    warmup, draws, _ = options.prior.defaults(sampler_of(engine))
    sampling = Sampling(
        chains=options.chains,
        warmup=warmup if options.warmup is None else options.warmup,
        draws=options.draws or draws,
        seed=options.seed,
        cores=count_cores(options.cores, options.chains),
        progress=options.progress,
        target_accept=options.stan_accept,
    )
    _check_memory(design, options, engine, sampling)
    return sampling


def plan_first(
    design: Design, options: Options, engine: str, usual: Sampling, model: Model
) -> Sampling:
    """Shorten the first run where a sweep is costly, to see if the chains need to go on."""
    ours = options.draws is None and options.warmup is None and options.chains >= 4
    if engine != "gibbs" or not ours:
        return usual
    if options.prior.sparse and design.discrete:  # whose sweeps cost more, and go further
        return replace(usual, warmup=2 * _SHORT_WARMUP, draws=2 * _GROUPED_DRAWS)
    if options.prior.sparse:
        work = usual.chains * (usual.warmup + usual.draws) * _sweep_cost(design, options, engine)
        dear = options.prior.adaptive and work > _MOST_WORK
        return replace(usual, warmup=2 * _SHORT_WARMUP, draws=_SHORT_DRAWS) if dear else usual
    if model.problem.groups.learned or model.prior.smoothness:
        return replace(usual, warmup=_SHORT_WARMUP, draws=_GROUPED_DRAWS)
    # With very many rows to a term, draws are all but independent.
    simple = options.prior.vague and options.screens and model.is_plain and options.law.symmetric
    if simple and design.y.size >= max(_MANY_ROWS, 100 * len(design.terms)):
        return replace(usual, warmup=_SHORT_WARMUP, draws=_SHORT_DRAWS)
    return usual


def plan_longer(design: Design, options: Options, engine: str, last: Sampling) -> Sampling | None:
    """Plan a longer run, or return None if the user fixed its length or the budget is spent.

    The budget counts work and not time, so that one seed gives one result on any machine.
    """
    gibbs, relaxed = engine == "gibbs", options.prior.name == "spike_slab"
    # NUTS is slow between spike and slab. Its other faults are not those of a short run.
    if options.draws is not None or not (gibbs or relaxed):
        return None
    goes_on = gibbs and not options.prior.has_zeros("gibbs")
    longer = replace(last, draws=(2 if goes_on else SELECTION_GROWTH) * last.draws)
    a_sweep = _sweep_cost(design, options, engine)
    work = longer.chains * (longer.warmup + longer.draws) * a_sweep
    usual = options.prior.defaults(sampler_of(engine)).draws
    most = (_LONGEST if gibbs else SELECTION_GROWTH) * usual
    if work > _MOST_WORK or longer.draws > most:
        return None
    try:
        _check_memory(design, options, engine, longer)
    except InputError:
        return None
    return longer


def _sweep_cost(design: Design, options: Options, engine: str) -> float:
    """Estimate the cost of one sweep, in cells of the design that are read."""
    n, k = design.y.size, _columns_held(design)
    if engine == "gibbs" and options.prior.adaptive:
        return n * (_ROW_COST + 2 * min(n, k) + k / 20)
    cost = n * (k + _ROW_COST + (0 if options.prior.sparse else min(n, k) ** 2 / 20))
    return cost * (1 if engine == "gibbs" else _STAN_SWEEP)


def _columns_held(design: Design) -> int:
    """Count the columns outside wide factors, with ten for each term that varies by group."""
    varying = sum(len(grouping.terms) for grouping in design.groupings)
    return len(design.without_wide_factors().terms) + 10 * varying


def _check_memory(design: Design, options: Options, engine: str, sampling: Sampling) -> None:
    """Refuse a run whose data and draws would not fit in memory."""
    n, k, chains = design.y.size, len(design.terms), sampling.chains
    # Stan takes its data as text, and holds more copies of it than Gibbs does.
    own_copy = options.ar > 0 or design.weights is not None
    copies = DESIGN_COPIES + chains * own_copy if engine == "gibbs" else 16
    held = _columns_held(design)
    for_data = n * (held * copies + 4 * chains) + chains * min(n, held) ** 2
    point_mass = options.prior.has_zeros(sampler_of(engine))
    factored = engine == "gibbs" and options.prior.adaptive
    kept = 10 + 4 * (min(k, 50) if point_mass else min(k, max(2 * n, 500)) if factored else k)
    kept += 2 * sum(len(grouping.levels) * len(grouping.terms) for grouping in design.groupings)
    for_draws = chains * (sampling.warmup + sampling.draws) * kept
    if for_draws > for_data:
        sparse = ", or use " + option("prior", "spike_slab") + ", which stores only what it selects"
        way_out = "Lower draws, warmup or chains" + ("" if point_mass else sparse) + "."
    else:
        way_out = "Use fewer rows, columns or chains"
        way_out += "." if engine == "gibbs" else ", or " + option("engine", "gibbs") + "."
    what = f"Fitting {n:,} rows by {k:,} terms with {chains:,} x {sampling.draws:,} draws"
    require_memory(for_data + for_draws, what, way_out)
