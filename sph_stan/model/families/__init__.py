"""The error families, by the value of `loss`."""

from sph_stan.model.families.base import Family
from sph_stan.model.families.l1 import L1
from sph_stan.model.families.l2 import L2
from sph_stan.model.families.pseudo_huber import PseudoHuber
from sph_stan.model.families.sph import SPH

FAMILIES: dict[str, type[Family]] = {kind.name: kind for kind in (SPH, L1, L2, PseudoHuber)}
