"""Exponential polynomials: sums of c·t^k·exp(−λt), closed under product and integral."""

from symrel.expoly.expansion import Expansion, expand
from symrel.expoly.polynomial import ExpPoly
from symrel.expoly.refusals import NotExpandable, NotExponential, TooManyTerms

__all__ = ["ExpPoly", "Expansion", "NotExpandable", "NotExponential", "TooManyTerms", "expand"]
