"""Functions of one variable, kept as piecewise polynomials so that depth d does not cost N^d."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import cast

from flint import arb, arb_poly

from symrel.quadrature import chebyshev
from symrel.quadrature.charts import Chart, Line, Tile, halves, middle_and_radius
from symrel.quadrature.chebyshev import TAIL, size
from symrel.quadrature.mesh import NOISE_ALLOWANCE, Goal, Mesh, Panel, Rest
from symrel.quadrature.points import Points, Ray

# A tile this narrow holds a kink that was not foreseen, and is left to the function itself.
_NARROWEST = 2**-12


class Piece:
    """p(z)·exp(trend·z) on a tile. The error of p is known at the nodes, and linear between."""

    def __init__(self, tile: Tile, shape: arb_poly, errors: list[arb], trend: float = 0) -> None:
        self.low, self.high = map(float, tile)
        self.middle, radius = middle_and_radius(tile)
        self.scale = 1 / radius
        self.shape, self.trend = shape, arb(trend) if trend else None
        self.errors = [arb(0, error) for error in errors]
        self.places = chebyshev.rough_nodes(len(errors) - 1)

    def __call__(self, y: arb) -> arb | None:
        z = (y - self.middle) * self.scale
        rough, places, errors = float(z), self.places, self.errors
        if not -1.000001 < rough < 1.000001:
            return None
        i = bisect_left(places, rough, 1, len(places) - 1)
        share = (rough - places[i - 1]) / (places[i] - places[i - 1])
        value = self.shape(z) + errors[i] * share + errors[i - 1] * (1 - share)
        return value if self.trend is None else value * (self.trend * z).exp()


class _Gap:
    """A stretch with one value, or with none."""

    def __init__(self, low: float, high: float, value: arb | None) -> None:
        self.low, self.high, self.value = low, high, value

    def __call__(self, y: arb) -> arb | None:
        return self.value


class Table:
    """Pieces along a line."""

    line: Line

    def values(self, points: Points, direct: Callable[[Points], list[arb]]) -> list[arb]:
        """Return the function's values. Those that the table lacks are computed directly."""
        found = self.look_up(points)
        if all(value is not None for value in found):
            return cast(list[arb], found)
        gaps = [x for x, value in zip(points.exact(), found, strict=True) if value is None]
        filling = iter(direct(Points(gaps)))
        return [next(filling) if value is None else value for value in found]

    def look_up(self, points: Points) -> list[arb | None]:
        """Return the function's values, with None where the table lacks one."""
        values: list[arb | None] = []
        piece: Piece | _Gap = _Gap(0, 0, None)
        current = -1
        for number, y in self.line.locate(points):
            if not y.is_finite():
                values.append(None)
                continue
            rough = float(y)
            if number != current or not piece.low <= rough <= piece.high:
                current, piece = number, self._piece(self.line.charts[number], rough)
            values.append(piece(y))
        return values

    def _piece(self, chart: Chart, y: float) -> Piece | _Gap:
        raise NotImplementedError


class Antiderivative(Table):
    """The integral of one of a mesh's functions, from the end at which the mesh starts."""

    def __init__(self, line: Line, mesh: Mesh, index: int) -> None:
        self.line, self.index = line, index
        self.direction, self.bits, self.floor = (
            mesh.direction,
            mesh.goal.bits,
            mesh.goal.floors[index],
        )
        parts = mesh.parts[:: self.direction]
        before = accumulate((part.values[index] for part in parts), initial=arb(0))
        self._parts: dict[Chart, list[tuple[Panel | Rest, arb]]] = {}
        for part, start in list(zip(parts, before, strict=False))[:: self.direction]:
            self._parts.setdefault(part.chart, []).append((part, start))
        self._pieces: dict[Panel, Piece] = {}

    def _piece(self, chart: Chart, y: float) -> Piece | _Gap:
        parts = self._parts[chart]
        found = bisect_left(parts, y, 0, len(parts) - 1, key=lambda pair: pair[0].tile[1])
        part, start = parts[found]
        if isinstance(part, Rest):
            low, high = (part.tile[0], chart.high) if part.side > 0 else (chart.low, part.tile[1])
            return _Gap(low, high, start + part.values[self.index] if low <= y <= high else None)
        if part not in self._pieces:
            self._pieces[part] = self._integrated(part, start)
        return self._pieces[part]

    def _integrated(self, panel: Panel, start: arb) -> Piece:
        samples, length = panel.samples[self.index], arb(panel.chart.length)
        negligible = max(self.floor, size(start)) - self.bits - size(length) - 6
        slope, dropped = chebyshev.polynomial(chebyshev.coefficients(samples), negligible)
        shape = (slope * (self.direction * length)).integral()
        shape += start.mid() - shape(arb(-self.direction))
        # The samples' own errors add up from the start, as the samples do.
        steps = pairwise(zip(chebyshev.rough_nodes(panel.order), samples, strict=True))
        noise = [(a.rad() + b.rad()) * length * ((z - w) / 2) for (w, a), (z, b) in steps]
        error = start.rad() + panel.tails[self.index] + 2 * dropped * length
        errors = list(accumulate(noise[:: self.direction], initial=error))
        return Piece(panel.tile, shape, errors[:: self.direction])


class Interpolant(Table):
    """A function that is sampled only on the tiles where it is asked for.

    The floor of a `density` holds for x·f(x), its mass in a unit of log time.
    """

    def __init__(
        self, line: Line, function: Callable[[Ray], list[arb]], goal: Goal, density: bool = False
    ) -> None:
        self.line, self.function, self.goal, self.density = line, function, goal, density
        self._most = 8 * math.ceil(0.075 * goal.bits + 1)
        self._pieces: dict[tuple[Chart, Tile], Piece | None] = {}

    def _piece(self, chart: Chart, y: float) -> Piece | _Gap:
        tile = chart.tile_at(y)
        if not tile[0] - 1e-9 <= y <= tile[1] + 1e-9:
            return _Gap(y, y, None)
        while tile[1] - tile[0] > _NARROWEST:
            if (chart, tile) not in self._pieces:
                self._pieces[chart, tile] = self._fitted(chart, tile)
            if piece := self._pieces[chart, tile]:
                return piece
            left, right = halves(tile)
            tile = left if y <= left[1] else right
        return _Gap(float(tile[0]), float(tile[1]), None)

    def _fitted(self, chart: Chart, tile: Tile) -> Piece | None:
        """Double the order until the samples fit. Give up as soon as that looks out of reach."""
        least = max(chebyshev.LEAST_ORDER, chart.least_order(tile, self.goal.terrain))
        samples: list[arb] = []
        before = math.inf
        for order in (self._most >> k for k in (3, 2, 1, 0) if self._most >> k >= least):
            points, _ = chart.nodes(tile, order, object())
            if samples:
                fresh = self.function(Ray(points.base, points.slope, points.steps[1::2], object()))
                samples = [x for pair in zip(samples, fresh, strict=False) for x in pair] + [
                    samples[-1]
                ]
            else:
                samples = self.function(points)
            piece, excess = self._fit(tile, points, samples)
            if piece:
                return piece
            if excess > 1.3 * (before - excess) * 2 * (self._most / order - 1):
                break
            before = excess
        return None

    def _fit(self, tile: Tile, points: Ray, samples: list[arb]) -> tuple[Piece | None, float]:
        """Return the piece through the samples if it is good enough, and the bits that it lacks."""
        order, sizes = len(samples) - 1, list(map(size, samples))
        if not all(sample.is_finite() for sample in samples):
            return Piece(tile, arb_poly([arb.nan()]), [arb(0), arb(0)]), 0
        floors = [self.goal.floors[0] - (size(x) if self.density else 0) for x in points.balls]
        # A power law is a straight line in these coordinates, and is taken out.
        guide = sizes if sizes[0] > floors[0] and sizes[-1] > floors[-1] else floors
        trend = 0.0
        if 3 < abs(guide[-1] - guide[0]) < math.inf:
            trend = (guide[-1] - guide[0]) * math.log(2) / 2
            nodes = chebyshev.nodes(order)
            samples = [x * (-trend * z).exp() for x, z in zip(samples, nodes, strict=True)]
        shifts = [trend * z / math.log(2) for z in chebyshev.rough_nodes(order)]
        sizes, noises = list(map(size, samples)), [size(x.rad()) for x in samples]
        tolerance = min(
            max(max(floors[i] - shifts[i], *sizes[max(0, i - 1) : i + 2]) - self.goal.bits, noise)
            for i, noise in enumerate(noises)
        )
        series = chebyshev.coefficients(samples)
        tail = sum((abs(x) for x in series[-TAIL:]), arb(0))
        allowed = max(tolerance, min(max(noises) + 1, tolerance + NOISE_ALLOWANCE))
        if size(tail) > allowed:
            return None, size(tail) - allowed
        shape, dropped = chebyshev.polynomial(series, tolerance - 4)
        errors = [x.rad() + tail + dropped for x in samples]
        return Piece(tile, shape, errors, trend), 0
