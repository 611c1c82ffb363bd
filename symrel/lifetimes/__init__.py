"""Lifetime distributions, as sympy objects."""

from symrel.lifetimes.base import Dormant, Lifetime
from symrel.lifetimes.custom import Custom
from symrel.lifetimes.families import (
    Erlang,
    Exponential,
    Fixed,
    Gamma,
    Lognormal,
    Probability,
    Weibull,
)

__all__ = [
    "Custom",
    "Dormant",
    "Erlang",
    "Exponential",
    "Fixed",
    "Gamma",
    "Lifetime",
    "Lognormal",
    "Probability",
    "Weibull",
]
