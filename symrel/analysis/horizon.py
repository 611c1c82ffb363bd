"""A system after a long time: when its clocks have all run out, and where U then stands."""

from __future__ import annotations

from collections import Counter

import sympy
from flint import arb

from symrel.errors import ModelError, PrecisionError
from symrel.formula.build import plainest
from symrel.formula.nodes import Formula
from symrel.lifetimes import Lifetime, Probability
from symrel.model.structure import modes
from symrel.model.system import System
from symrel.numbers.balls import to_ball
from symrel.numbers.precision import working_precision
from symrel.numbers.value import Value
from symrel.numeric import evaluate
from symrel.numeric.driver import refine
from symrel.numeric.enclosure import Enclosure
from symrel.numeric.infinity import final, survival, vanishes
from symrel.quadrature.lifetimes import distribution

# Times are searched from 2^-this to 2^this.
LAST_EXPONENT = 1 << 15


def clocks(system: System) -> Counter[tuple[Lifetime, sympy.Expr]]:
    """Count the lifetimes and delays that take time, each with its pace when warm."""
    one = sympy.S.One
    found: Counter[tuple[Lifetime, sympy.Expr]] = Counter()
    for event in system.events.values():
        pace = event.dormancy or one
        found.update((plainest(life), pace) for life in modes(event))
    for dependency in system.dependencies:
        if dependency.delay is not None:
            found[plainest(dependency.delay), one] += len(dependency.targets)
    return Counter({key: n for key, n in found.items() if not isinstance(key[0], Probability)})


def unsettled(system: System, time: arb) -> arb:
    """Bound the probability that anything still happens after a time.

    With n clocks, some two failures in a row must then be more than time/n apart. So a clock
    runs for that long, either warm or awake, and then rings.
    """
    counted, total = clocks(system), arb(0)
    share = time / max(1, counted.total())
    for (life, pace), count in counted.items():
        left, never = distribution(life).sf(share), to_ball(survival(life))
        total += count * (left - never)
        if pace != 1:
            total += count * (left.abs_upper() ** to_ball(pace) - never ** to_ball(pace))
    return total.abs_upper()


def settling_time(system: System, bits: int) -> tuple[sympy.Expr, arb]:
    """Return a power of 2 after which anything happens with probability below 2^−bits."""

    def bound(exponent: int) -> arb:
        with working_precision(bits + 64):
            return unsettled(system, arb(2) ** exponent)

    target = arb(2) ** -bits
    early, late = -LAST_EXPONENT, 8
    while not bound(late) < target:
        early, late = late, 2 * late
        if late > LAST_EXPONENT:
            raise PrecisionError("the lifetimes' tails are too heavy. Ask for a finite time.")
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (early, middle) if bound(middle) < target else (middle, late)
    return sympy.Integer(2) ** late, bound(late)


def final_value(system: System, formula: Formula, digits: int, working: bool) -> Value:
    """Return the limit of U, or of R if `working`, for a late time."""
    if system.timed:
        raise ModelError("a probability contains t, so it needs a finite time. Give one.")
    node, other = (formula.working, formula.failed)[:: 1 if working else -1]
    if vanishes(other):
        return Value.from_exact(sympy.S.One, digits)
    if (limit := final(node)) is not None:
        return evaluate(limit, [0], digits)[0]
    enclosure = Enclosure(node)

    def enclose(bits: int, extra: int) -> arb:
        time, rest = settling_time(system, bits + extra - 24)
        (ball,) = enclosure([time], bits, extra)
        with working_precision(bits + extra):
            return ball + arb(0, rest)

    return refine(enclose, enclosure, digits, "the limit")
