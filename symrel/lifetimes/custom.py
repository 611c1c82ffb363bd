"""A lifetime given by its CDF."""

from __future__ import annotations

from typing import Any

import sympy

from symrel.lifetimes.base import Lifetime
from symrel.numbers.exact import exact, t


class Custom(Lifetime):
    """A lifetime whose F(t) is any sympy expression in t.

    >>> Custom(t / (1 + t)).cdf(3)
    3/4
    """

    __slots__ = ()

    def __new__(cls, cdf: Any) -> Custom:
        return super().__new__(cls, exact(cdf, "the CDF"))

    @property
    def expression(self) -> sympy.Expr:
        return self.args[0]

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return self.expression.free_symbols - {t}

    def cdf(self, x: Any = t) -> sympy.Expr:
        return self.expression.xreplace({t: exact(x)})

    @property
    def at_zero(self) -> sympy.Expr:
        return sympy.limit(self.expression, t, 0, "+")
