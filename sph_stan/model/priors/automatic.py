"""The default prior, which depends on the shape of the data."""

from dataclasses import dataclass

from sph_stan.design.categories import numeric_columns
from sph_stan.design.design import Design
from sph_stan.model.priors.base import Prior
from sph_stan.model.priors.ridge import Ridge
from sph_stan.model.priors.spike_slab import SpikeSlab


@dataclass(frozen=True)
class Automatic(Ridge):
    """The vague ridge, unless there are as many numeric columns as rows, which it cannot fit."""

    def for_design(self, design: Design) -> Prior:
        wide = len(design.columns) >= design.y.size and numeric_columns(design) >= design.y.size
        return SpikeSlab(spike_sd="learn") if wide else Ridge()
