"""The kinds of term: what turns a row's variables into columns of the line."""

from sph_stan.design.terms.base import TERMS, CalledTerm, Term, Variable, build_matrix

__all__ = ["TERMS", "CalledTerm", "Term", "Variable", "build_matrix"]
