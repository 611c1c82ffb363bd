"""Coordinates on an interval in which singular ends and thin layers become smooth.

A chart takes y to start + length·(σ(y) − σ(low))/(σ(high) − σ(low)), with σ the logistic
function. Near an end, y is the logarithm of the distance to it. At a singular end y runs to
infinity. At a smooth one it stops at the scale of the nearest feature.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

from flint import arb, ctx, fmpq

from symrel.quadrature import chebyshev
from symrel.quadrature.landmarks import Kind, Terrain, logarithm
from symrel.quadrature.points import Points, Ray

# A stretch of y. Floats turn into fractions when halving has used up their bits.
Tile = tuple[float, float] | tuple[Fraction, Fraction]


@dataclass(frozen=True, slots=True)
class Spot:
    """A feature on a line. `reach` is its width, 0 for a singularity. `rising` is for an EDGE."""

    position: fmpq
    reach: fmpq
    kind: Kind
    rising: bool = True


class Chart:
    """An interval with no feature inside it, covered by tiles that double towards its ends."""

    def __init__(self, start: fmpq, end: fmpq, low: float, high: float) -> None:
        self.start, self.end, self.low, self.high = start, end, low, high
        self.length = end - start
        self.log_length = logarithm(self.length)
        self.centre = -_outer_bound(0, -low), _outer_bound(0, high)

    def beyond(self, tile: Tile, side: int) -> Tile | None:
        """Return the next tile to the left (−1) or right (1) of a whole one, if there is one."""
        if side > 0:
            inner = float(tile[1])
            return (inner, _outer_bound(inner, self.high)) if inner < self.high else None
        inner = float(tile[0])
        return (-_outer_bound(-inner, -self.low), inner) if inner > self.low else None

    def tile_at(self, y: float) -> Tile:
        """Return the whole tile that holds y."""
        tile: Tile = self.centre
        while not tile[0] <= y <= tile[1] and (further := self.beyond(tile, 1 if y > 0 else -1)):
            tile = further
        return tile

    def least_order(self, tile: Tile, terrain: Terrain) -> float:
        """Return the order below which a peak could hide between the nodes of a tile."""
        depth = max(0, tile[0], -tile[1])
        return float(tile[1] - tile[0]) * terrain.sharpness(self.log_length - depth) / 2

    def nodes(self, tile: Tile, order: int, sweep: object) -> tuple[Ray, list[arb]]:
        """Return a tile's points, and the share of the length that dz stands for at each."""
        if tile[0] + tile[1] <= 0:
            steps, weights = _nodes(self.low, self.high, *tile, order, ctx.prec)
            return Ray(self.start, self.length, steps, sweep), weights
        steps, weights = _nodes(-self.high, -self.low, -tile[1], -tile[0], order, ctx.prec)
        return Ray(self.end, -self.length, steps[::-1], sweep), weights[::-1]

    def coordinates(self, points: Points) -> list[arb]:
        """Return y at each point. It is not finite at a singular end, nor far outside."""
        before, after = _logistic(self.low), _logistic(-self.high)
        stretch = arb(self.length) / (1 - before - after)
        before, after = before * stretch, after * stretch
        pairs = zip(points.distances(self.start), points.distances(self.end), strict=True)
        return [((before + left) / (after - right)).log() for left, right in pairs]


def _outer_bound(inner: float, limit: float) -> float:
    bound = 2.0 * inner + 2
    return limit if limit <= 1.5 * bound else bound


def halves(tile: Tile) -> tuple[Tile, Tile]:
    """Cut a tile in two."""
    if tile[1] - tile[0] > 2**-24:
        low, high = float(tile[0]), float(tile[1])
        return (low, (low + high) / 2), ((low + high) / 2, high)
    start, end = Fraction(tile[0]), Fraction(tile[1])
    return (start, (start + end) / 2), ((start + end) / 2, end)


def middle_and_radius(tile: Tile) -> tuple[arb, arb]:
    """Return m and r, with which y = m + r·z for z in [−1, 1]."""
    low, high = (fmpq(*y.as_integer_ratio()) for y in tile)
    return arb((low + high) / 2), arb((high - low) / 2)


def _logistic(y: float) -> arb:
    return arb(y > 0) if math.isinf(y) else 1 / (1 + arb(-y).exp())


@lru_cache(maxsize=2048)
def _nodes(
    low: float, high: float, first: float, last: float, order: int, bits: int
) -> tuple[list[arb], list[arb]]:
    middle, radius = middle_and_radius((first, last))
    before = _logistic(low)
    scale = 1 / (_logistic(high) - before)
    places = chebyshev.nodes(order)
    # An end node moves inside by less than any tolerance, to be on the right side of a kink.
    inside = 1 - arb(2) ** (20 - bits)
    if first == low:
        places[0] = -inside
    if last == high:
        places[-1] = inside
    steps, weights = [], []
    for z in places:
        odds = (middle + radius * z).exp()
        share = odds / (1 + odds)
        steps.append(((share - before) * scale).mid())
        weights.append(share / (1 + odds) * radius * scale)
    return steps, weights


class Line:
    """An interval, cut into charts at its kinks and narrow peaks."""

    def __init__(self, start: fmpq, end: fmpq, spots: Sequence[Spot]) -> None:
        self.cuts = _cuts(start, end, spots)
        self.charts = [
            Chart(a, b, -_depth(a, b - a, spots), _depth(b, b - a, spots))
            for a, b in pairwise(self.cuts)
        ]

    def locate(self, points: Points) -> list[tuple[int, arb]]:
        """Return the number of each point's chart, and its coordinate there."""
        if self not in points.known:
            points.known[self] = self._locate(points)
        return points.known[self]

    def _locate(self, points: Points) -> list[tuple[int, arb]]:
        if len(self.charts) == 1:
            return [(0, y) for y in self.charts[0].coordinates(points)]
        values = points.exact()
        numbers = [bisect_left(self.cuts, x, 1, len(self.charts)) - 1 for x in values]
        coordinates = {}
        for number in set(numbers):
            inside = Points([x for x, n in zip(values, numbers, strict=True) if n == number])
            coordinates[number] = iter(self.charts[number].coordinates(inside))
        return [(number, next(coordinates[number])) for number in numbers]


def _cuts(start: fmpq, end: fmpq, spots: Sequence[Spot]) -> list[fmpq]:
    cuts = [start]
    inside = [x for x in spots if x.kind in (Kind.KINK, Kind.PEAK) and start < x.position < end]
    for spot in sorted(inside, key=lambda spot: spot.position):
        if spot.position - cuts[-1] > (spot.reach if spot.kind is Kind.PEAK else 0):
            cuts.append(spot.position)
    return [*cuts, end]


def _depth(end: fmpq, length: fmpq, spots: Sequence[Spot]) -> float:
    """Return how far y must run towards an end."""
    clearance = min((abs(spot.position - end) + spot.reach for spot in spots), default=length)
    if not clearance:
        return math.inf
    depth = logarithm(length / clearance)
    return 0.5 if depth < 0.5 else float(math.ceil(depth))


def domain(spots: Sequence[Spot], horizon: fmpq) -> tuple[fmpq, fmpq]:
    """Return the part of [0, horizon] in which no lifetime is read at a negative time."""
    edges = [spot for spot in spots if spot.kind is Kind.EDGE]
    return (
        max([fmpq(0), *(edge.position for edge in edges if edge.rising)]),
        min([horizon, *(edge.position for edge in edges if not edge.rising)]),
    )
