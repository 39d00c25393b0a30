"""What to do when an engine fails: name the cause in the data, or turn to another."""

from collections.abc import Iterator
from contextlib import contextmanager

from sph_stan.checks.data import nearly_dependent
from sph_stan.design.design import Design
from sph_stan.errors import InputError, listing
from sph_stan.model.options import Options
from sph_stan.model.spec import Draws, Model, Sampling
from sph_stan.support.runtime import announce
from sph_stan.workflows.plan import has_stanli
from sph_stan.workflows.weights import blame_weights


@contextmanager
def naming_collinear_columns(design: Design) -> Iterator[None]:
    """Blame collinear columns or uneven weights, if there are any, when Gibbs loses precision."""
    from sph_stan.engines.gibbs.running import LostPrecision

    try:
        yield
    except LostPrecision as error:
        if not (names := nearly_dependent(design)):
            blame_weights(design)
            raise
        raise InputError(
            f"The columns {listing(names, 8)} are collinear, and the errors are all but zero, "
            "as in a perfect fit. The sampler cannot share an effect among them. Drop "
            "the redundant ones, and check that the response is not computed from the predictors."
        ) from error


def sample_with_stan(
    model: Model, sampling: Sampling, back_end: str, options: Options
) -> tuple[str, Draws]:
    """Sample with Stan, and return the back end that ran and its draws.

    Only compiling shows that CmdStan lacks a compiler. stanli then takes over, unless CmdStan was
    asked for by name.
    """
    from sph_stan.engines.stan.engine import sample

    if back_end != "cmdstan":
        return back_end, sample(model, sampling, back_end)
    from sph_stan.engines.stan.cmdstan import BuildError

    try:
        return back_end, sample(model, sampling, back_end)
    except BuildError as error:
        if options.engine == "cmdstan" or not has_stanli():
            raise
        reason = str(error).partition("\n")[0]
        announce(f"{reason} Using the embedded Stan instead.", sampling.progress)
        return "stanli", sample(model, sampling, "stanli")
