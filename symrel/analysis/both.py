"""U and R together, from one decomposition."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import sympy

from symrel.analysis.values import Values, check_times, checked_time, values_at
from symrel.decomposition import decompose
from symrel.errors import LimitError, ModelWarning
from symrel.model.system import System
from symrel.numbers.precision import bits_for, checked_digits, working_precision
from symrel.numbers.value import Value, rounds_alike
from symrel.numeric.driver import ball_of


def failed_and_working(
    model: System, times: Iterable[Any], *, digits: int, values: Values = None
) -> list[tuple[Value, Value | None]]:
    """Return U and R at each time. An R that is past a limit is None, with a warning.

    >>> import symrel
    >>> failed_and_working(symrel.load("feedwater"), [900], digits=5)
    [(7.0544e-4, 0.99929)]
    """
    digits, moments = checked_digits(digits), [checked_time(time) for time in times]
    system = model.bound(values)
    check_times(system, moments)
    formula = decompose(system)
    failed = dict(zip(moments, values_at(system, formula, moments, digits, False), strict=True))
    working = {time: _complement(value) for time, value in failed.items()}
    if missing := [time for time, value in working.items() if value is None]:
        try:
            working |= zip(missing, values_at(system, formula, missing, digits, True), strict=True)
        except LimitError as error:
            warnings.warn(f"R is left out: {error}", ModelWarning, stacklevel=2)
    return [(failed[time], working[time]) for time in moments]


def _complement(value: Value) -> Value | None:
    """Return 1 − value, if the digits of the value fix every digit of that."""
    if value.exact is not None:
        return Value.from_exact(sympy.S.One - value.exact, value.digits, value.method)
    with working_precision(bits_for(value.digits) + 64):
        ball = 1 - ball_of(value)
        if ball.is_exact() or not rounds_alike(ball, value.digits):
            return None
        return Value.from_ball(ball, value.digits, value.guarantee, value.method)
