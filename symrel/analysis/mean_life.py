"""The mean time to failure: the integral of R over all times."""

from __future__ import annotations

import sympy
from flint import arb

from symrel.analysis.horizon import clocks, final_value, first_exponent, late_mass, typical_time
from symrel.errors import PrecisionError
from symrel.formula import build
from symrel.formula.nodes import Formula, Node
from symrel.formula.times import ORIGIN, T, variable
from symrel.lifetimes import Custom
from symrel.model.system import System
from symrel.numbers import balls
from symrel.numbers.precision import bits_for, working_precision
from symrel.numbers.value import Value
from symrel.numeric import evaluate
from symrel.numeric.driver import ball_of, infinite, refine
from symrel.numeric.enclosure import Enclosure
from symrel.numeric.expansions import MEDIUM, expansions
from symrel.numeric.infinity import vanishes

# A tail that is given by a formula is followed to 2^this times the typical time.
_FARTHEST = 4096


def mean_life(system: System, formula: Formula, digits: int) -> Value:
    """Return the MTTF of a system whose U is a CDF."""
    if not vanishes(formula.working):
        never = final_value(system, formula, 2, working=True)
        if never > 0:
            return infinite(digits, never.guarantee, "may never fail")
    if expanded := expansions([formula.working], MEDIUM):
        number = expanded[0].integral_to_infinity()
        return (
            Value.from_exact(number, digits)
            if number.is_Rational
            else balls.evaluate(number, digits)
        )
    so_far = build.integral(build.apply(formula.working, variable(1)), 1, ORIGIN, T)
    counted = clocks(system)
    if any(isinstance(life, Custom) for life, _ in counted):
        return _with_any_tail(formula.working, so_far, typical_time(system), digits)
    enclosure, scale = Enclosure(so_far), typical_time(system)

    def enclose(bits: int, extra: int) -> arb:
        with working_precision(bits + extra):
            small = balls.to_ball(scale) * arb(2) ** (24 - bits - extra)
            exponent = first_exponent(lambda time: late_mass(counted, time) < small)
        (ball,) = enclosure([sympy.Integer(2) ** exponent], bits, extra)
        with working_precision(bits + extra):
            return ball + arb(0, small.upper())

    return refine(enclose, enclosure, digits, "the MTTF")


def _with_any_tail(working: Node, so_far: Node, scale: sympy.Expr, digits: int) -> Value:
    """Integrate R until t·R(t), which measures what is left, is negligible and falling."""
    masses, doublings = [], 0
    while doublings <= _FARTHEST:
        time = scale * 2**doublings
        (value,) = evaluate(working, [time], 5)
        with working_precision(64):
            masses.append(balls.to_ball(time) * ball_of(value))
            negligible = masses[-1] * 2 ** (bits_for(digits) + 24) <= max(x.mid() for x in masses)
        if negligible:
            (value,) = evaluate(so_far, [time], digits + 2)
            with working_precision(bits_for(digits) + 64):
                return Value.from_ball(ball_of(value), digits, "estimated", value.method)
        doublings += 2 + doublings // 3
    if masses[-1] < masses[-2]:
        raise PrecisionError(
            "R falls too slowly for its integral to be found. Check the CDFs' tails."
        )
    return infinite(digits, "estimated", "R falls no faster than 1/t")
