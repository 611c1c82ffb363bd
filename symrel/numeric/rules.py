"""How many points an interpolant or a Gauss rule needs, and the error that is then proved.

The error bounds are Theorems 8.2 and 19.3 of Trefethen (2013), for a function that is bounded by M
on the ellipse whose semi-axes add up to ρ times half the interval.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from flint import arb, ctx

from symrel.formula.nodes import Node
from symrel.numeric.arithmetic import Column, pointwise, stretched
from symrel.numeric.bounds import Bounds, Region
from symrel.numeric.pieces import OutOfReach, Panel

# The values of ρ that are tried. Each panel is 4 times as far from 0 as the last, so that the
# ellipse with ρ = 3 just stays where no exponential grows.
_ELLIPSES = (1.25, 2, 3, 6, 16, 256)
_RATIO = 4
_MOST_PANELS = 400
_MOST_POINTS = 4000


def _overhangs(start: arb, end: arb) -> list[arb]:
    return [(end - start) / 4 * (arb(rho) + 1 / arb(rho) - 2) for rho in _ELLIPSES]


def _log2(x: arb) -> float:
    if not x.is_finite():
        return math.inf
    return float(x.abs_upper().log()) / math.log(2) if not x.is_zero() else -math.inf


def _splits(ratio: arb) -> int:
    """Count the divisions by the panels' ratio that bring a number down to 1."""
    count = math.ceil(max(0, min(_log2(ratio), 1e9)) / math.log2(_RATIO))
    if count > _MOST_PANELS:
        raise OutOfReach
    return count


def cuts(times: Sequence[arb], speed: arb, bits: int) -> list[arb]:
    """Return the ends of panels that cover these times, finer towards 0."""
    end = (max(x.upper() for x in times) * (1 + 2.0**-20)).upper()
    earliest = min(x.mid() for x in times)
    count = max(_splits(speed * end / bits), _splits(end / earliest / 1000))
    return [arb(0), *(end / arb(_RATIO) ** k for k in range(count, -1, -1))]


def _excess(bound: Column, weight: arb) -> list[float]:
    """Return the bits by which a function may be larger on each ellipse than it is expected to be.

    The last entry of a column is the bound for real times. Times `weight`, the function is about a
    probability, and so is expected to be no more than 1.
    """
    *outer, real = (_log2(x * weight) for x in stretched(bound, len(_ELLIPSES) + 1))
    return [0.0 if real == -math.inf else x - min(real, 0) for x in outer]


def _best(excess: Iterable[float], bits: int) -> tuple[int, int]:
    """Return the least n for which some ρ^−n makes up for the excess, and that ellipse's index."""
    orders = [(x + bits + 4) / math.log2(rho) for x, rho in zip(excess, _ELLIPSES, strict=True)]
    if not min(orders) < 2 * _MOST_POINTS:
        raise OutOfReach
    return max(4, math.ceil(min(orders))), orders.index(min(orders))


def interpolation(
    start: arb, end: arb, sources: Sequence[tuple[Node, arb]], reach: arb, bits: int
) -> tuple[Panel, list[arb]]:
    """Choose a panel's degree for some nodes with their weights, and bound each one's error."""
    regions = [
        Region(reach * (over - start).max(0), reach * (end + over))
        for over in _overhangs(start, end)
    ]
    bounds = Bounds([*regions, Region(arb(0), reach * end)])
    excesses = [_excess(bounds[node], weight) for node, weight in sources]
    degree, index = _best(map(max, zip(*excesses, strict=True)), bits)
    degree = _smooth(degree)
    rho = arb(_ELLIPSES[index])
    factor = 4 * rho**-degree / (rho - 1)
    return Panel(start, end, degree), [factor * _at(bounds[node], index) for node, _ in sources]


def _smooth(degree: int) -> int:
    """Round up to a length at which the Fourier transform is fast."""
    return min(odd << max(0, math.ceil(math.log2(degree / odd))) for odd in (1, 3, 5, 7, 9, 15))


def _at(column: Column, index: int) -> arb:
    return column[index if len(column) > 1 else 0]


@dataclass(frozen=True)
class Rule:
    """Gauss–Legendre panels on [0, 1], as (start, end, points), and a bound on their error."""

    panels: list[tuple[arb, arb, int]]
    error: arb

    @property
    def size(self) -> int:
        return sum(count for _, _, count in self.panels)

    def points_and_weights(self) -> tuple[list[arb], list[arb]]:
        points, weights = [], []
        for start, end, count in self.panels:
            half = (end - start) / 2
            for root, weight in _legendre(count, ctx.prec):
                points.append(start + half * (1 + root))
                weights.append(half * weight)
        return points, weights


@lru_cache(maxsize=64)
def _legendre(count: int, bits: int) -> list[tuple[arb, arb]]:
    upper = [arb.legendre_p_root(count, k, weight=True) for k in range(count // 2)]
    return upper + [(-root, weight) for root, weight in upper]


class Rules:
    """Gauss rules for integrals in which no time exceeds `longest`."""

    def __init__(self, longest: arb, bits: int) -> None:
        self.longest, self.bits = longest, bits
        self.bounds: dict[tuple[int, int], Bounds] = {}

    def rule(self, factors: Sequence[Node], speed: arb) -> Rule:
        """Return a rule for the product of these nodes, with panels finer towards both ends."""
        depth = _splits(speed * self.longest / (2 * self.bits))
        # A panel is named by the powers of the ratio at its ends; -1 is 0, and 0 the mirror image.
        names = [-1, *range(depth, -1, -1)]
        panels, error = [], arb(0)
        for name in pairwise(names):
            start = arb(0) if name[0] < 0 else arb(_RATIO) ** -name[0]
            end = 1 - start if name[1] == 0 else arb(_RATIO) ** -name[1]
            count, bound = self._panel(factors, self._bounds(name, start, end))
            mirrored = [(1 - end, 1 - start, count)] if name[1] else []
            panels += [(start, end, count), *mirrored]
            error += bound * (end - start) / 2 * (1 + len(mirrored))
        return Rule(panels, arb(0, error.upper()))

    def _bounds(self, name: tuple[int, int], start: arb, end: arb) -> Bounds:
        if name not in self.bounds:
            regions = [
                Region(self.longest * (over - start).max(0), self.longest * (1 + 2 * over))
                for over in _overhangs(start, end)
            ]
            self.bounds[name] = Bounds([*regions, Region(arb(0), self.longest)])
        return self.bounds[name]

    def _panel(self, factors: Sequence[Node], bounds: Bounds) -> tuple[int, arb]:
        bound = [arb(1)]
        for factor in factors:
            bound = pointwise(arb.__mul__, bound, bounds[factor])
        order, index = _best(_excess(bound, self.longest), self.bits)
        count = 4 * math.ceil((order / 2 + 1) / 4)
        rho = arb(_ELLIPSES[index])
        return count, _at(bound, index) * 64 / 15 * rho ** (2 - 2 * count) / (rho * rho - 1)
