"""The steps from a design to the data that are modelled, in their order."""

from dataclasses import replace
from functools import partial

from sph_stan.design.design import Design
from sph_stan.initial import Fitter
from sph_stan.model.absorbed import first_within, profiled
from sph_stan.model.censored import unseen_in
from sph_stan.model.events import screen_and_fit
from sph_stan.model.grouped import with_papers_scale
from sph_stan.model.meta_analysis import among_studies
from sph_stan.model.model_data import ModelData, at_quantile, find_model_data
from sph_stan.model.options import Options
from sph_stan.model.settled import with_settled_errors
from sph_stan.model.smooths import about_the_curves, guess_about_the_curves, with_fixed_sds
from sph_stan.model.spec import Unseen
from sph_stan.problem.dependence import Dependence


def fit_and_screen(
    design: Design, narrow: Design, dependence: Dependence, options: Options, fitter: Fitter
) -> tuple[Design, Design, ModelData, Unseen | None]:
    """Guess any unseen responses, screen the rows, and fit the line that the sampler starts from.

    `narrow` is the design as the prior models it. The design is returned with any absorbed effects
    and fixed sds of smooths, and `narrow` with those guesses.
    """
    if design.discrete:
        design, narrow, found = screen_and_fit(design, narrow, options)
        return with_fixed_sds(design, found, options), narrow, found, None
    guesses = guess_about_the_curves(design, narrow, options, fitter)
    guessed, narrow = replace(design, y=guesses), replace(narrow, y=guesses)
    within = first_within(design, narrow, options)

    def about_a_line(straight: Design, fitter: Fitter) -> ModelData:
        find = partial(find_model_data, dependence=dependence, options=options, fitter=fitter)
        found = with_papers_scale(design, options, among_studies(guessed, straight, find))
        return at_quantile(found, design.y, options.quantile, fitter)

    found = about_the_curves(guessed, within, options, fitter, about_a_line)
    found = with_settled_errors(design, found, options)
    design, found = profiled(design, found, dependence, options)
    return with_fixed_sds(design, found, options), narrow, found, unseen_in(found, design, guesses)
