"""Adaptive integration of several functions at once, on panels of Chebyshev nodes.

A panel's error is the size of its last Chebyshev coefficients. Nothing is extrapolated, so a
small part of the integrand that converges slowly cannot hide behind a large one that is fast.
Sizes, errors and tolerances are logarithms to base 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import mul

from flint import arb

from symrel.errors import LimitError
from symrel.quadrature import chebyshev
from symrel.quadrature.charts import Chart, Line, Tile, halves
from symrel.quadrature.chebyshev import size
from symrel.quadrature.landmarks import Terrain
from symrel.quadrature.points import Ray

# The functions at some points, with inner integrals correct to this many bits.
Sampler = Callable[[Ray, int], Sequence[list[arb]]]

# Bits gained for each node, until a tile has shown better.
_USUAL_RATE = 1.9
# Noise in the samples may push a running integral this many bits past its tolerance.
NOISE_ALLOWANCE = 8
_DEEPEST = 2**17


@dataclass(frozen=True, slots=True)
class Goal:
    """Each result is wanted to within 2^−bits of itself, or of 2^floor if that is larger."""

    bits: int
    floors: Sequence[float]
    terrain: Terrain


@dataclass(slots=True)
class Experience:
    """What integrals like this one have shown: bits gained for each node, and needed at all."""

    rates: dict[Tile, float] = field(default_factory=dict)
    need: float = math.inf


class Panel:
    """The samples on one tile, times dx/dz ÷ length, and their integrals."""

    def __init__(self, chart: Chart, tile: Tile, samples: list[list[arb]], bits: int) -> None:
        self.chart, self.tile, self.samples, self.bits = chart, tile, samples, bits
        self.order = len(samples[0]) - 1
        length = arb(chart.length)
        self.values, self.tails, self.sizes, self.errors, self.noises = [], [], [], [], []
        for total, tail in chebyshev.integrals(samples):
            total, tail = total * length, 2 * tail.mid() * length
            self.values.append(total + arb(0, tail))
            self.tails.append(tail)
            self.sizes.append(size(total))
            self.errors.append(size(tail))
            self.noises.append(size(total.rad()))

    def rate(self, needs: Sequence[float]) -> float:
        """Return the bits gained for each node by the function that needs most nodes."""
        gains = [max(0.01, s - e) for s, e in zip(self.sizes, self.errors, strict=True)]
        pairs = [(n / g, g) for n, g in zip(needs, gains, strict=True) if n > 0 and g < math.inf]
        return max(pairs)[1] / self.order if pairs else _USUAL_RATE

    def peaks(self, part: slice) -> list[float]:
        """Return the size that each integral would have if the largest sample held throughout."""
        scale = self.chart.log_length / math.log(2)
        return [scale + max(map(size, samples[part])) for samples in self.samples]


class Rest:
    """What lies beyond the outermost panel on one side, where the integrand falls as a power."""

    def __init__(self, panel: Panel, side: int, tile: Tile, goal: Goal) -> None:
        self.chart, self.side, self.tile = panel.chart, side, tile
        depth = min(abs(tile[0]), abs(tile[1]))
        half = float(panel.tile[1] - panel.tile[0]) / 2
        back = max(2, panel.order // 4)
        run = half * (1 + chebyshev.rough_nodes(panel.order)[back])
        scale = arb(self.chart.length) / half
        below_features = self.chart.log_length - depth < goal.terrain.finest
        self.values, self.sizes, self.errors, self.noises = [], [], [], []
        for samples in panel.samples:
            last, near, inner = (samples[-1 - i if side > 0 else i] for i in (0, 1, back))
            # The neighbour stands in for an edge that is a root by accident.
            edge = scale * (abs(last) + abs(near) / 256)
            slope = (size(inner) - size(last)) * math.log(2) / run
            falls = slope > 0 or last.contains(0)
            bound = 2 * edge / (slope if 0 < slope < goal.terrain.power else goal.terrain.power)
            known = below_features and falls and (depth > goal.bits or not edge.is_zero())
            self.values.append(arb(0, bound.abs_upper()) if bound.is_finite() else bound)
            self.sizes.append(size(edge))
            self.errors.append(size(bound) if known or not bound.is_finite() else math.inf)
            self.noises.append(size(bound.rad()))


class Mesh:
    """Panels that cover a line finely enough for a goal.

    With a `direction` of 1 or −1, the goal holds for the integral from the start or the end of
    the line up to any point.
    """

    def __init__(
        self, line: Line, sampler: Sampler, goal: Goal, past: Experience, direction: int = 0
    ) -> None:
        self.sampler, self.goal, self.direction = sampler, goal, direction
        self.past, self.rates = past, past.rates
        self.most = chebyshev.usable_order((0.7 if direction else 1) * goal.bits + 12)
        self.sweep = object()
        self.parts: list[Panel | Rest] = []
        need = min(goal.bits, past.need + 4)
        for chart in line.charts:
            panels = self._cover(chart, chart.centre, need, self.rates.get(chart.centre))
            self.parts += self._rest(panels[0], chart.centre, -1)
            self.parts += panels
            self.parts += self._rest(panels[-1], chart.centre, 1)
        while self._refine():
            pass

    def totals(self) -> list[arb]:
        """Return the integrals over the whole line."""
        return [sum(column, arb(0)) for column in zip(*(x.values for x in self.parts), strict=True)]

    def _refine(self) -> bool:
        tolerances = self._tolerances()
        excesses = list(map(self._excess, self.parts, tolerances))
        chosen = [i for i, x in enumerate(excesses) if x > 0]
        # The tolerance is known only once the bulk has been found: go outwards, then worst first.
        rests = [i for i in chosen if isinstance(self.parts[i], Rest)]
        if chosen and not rests and not self.direction:
            worst = max(excesses)
            chosen = [i for i in chosen if excesses[i] >= worst - 30]
        for i in reversed(rests or chosen):
            part = self.parts[i]
            if isinstance(part, Rest):
                self.parts[i : i + 1] = self._extended(part, tolerances[i])
            else:
                self.parts[i : i + 1] = self._improved(part, tolerances[i])
        if not chosen:
            self._remember(tolerances)
        return bool(chosen)

    def _tolerances(self) -> list[list[float]]:
        bits = self.goal.bits
        reached = [floor - bits for floor in self.goal.floors]
        tolerances = []
        for part in self.parts[:: self.direction or 1]:
            tolerances.append(reached)
            if isinstance(part, Panel):
                reached = [max(r, s - bits) for r, s in zip(reached, part.sizes, strict=True)]
        return tolerances[:: self.direction] if self.direction else [reached] * len(self.parts)

    def _excess(self, part: Panel | Rest, tolerances: list[float]) -> float:
        """Return by how many bits a part misses its tolerance, where more work can help."""
        worst = 0.0
        for error, noise, tolerance in zip(part.errors, part.noises, tolerances, strict=True):
            if isinstance(part, Panel):
                if part.tile[1] - part.tile[0] < 2.0**-self.goal.bits / 2**16:
                    break
                if part.bits < self.goal.bits and noise > tolerance + 3:
                    worst = max(worst, noise - tolerance)
                elif self.direction and math.isfinite(noise) and self._is_steep(part):
                    noise = min(noise, tolerance + NOISE_ALLOWANCE)
            if error > max(tolerance, noise + 2):
                worst = max(worst, error - tolerance)
        return worst

    @staticmethod
    def _is_steep(panel: Panel) -> bool:
        """Tell whether the noise differs much from one end to the other, so that halving helps."""
        ends = ((size(samples[0].rad()), size(samples[-1].rad())) for samples in panel.samples)
        return any(NOISE_ALLOWANCE < abs(first - last) < math.inf for first, last in ends)

    def _extended(self, rest: Rest, tolerances: list[float]) -> list[Panel | Rest]:
        if abs(rest.tile[0]) > _DEEPEST:
            raise LimitError(
                "an integrand falls too slowly at an end of its interval to be integrated. "
                "Look for a shape very close to 0, or use `simulate`."
            )
        need = min(max(_needs(rest.sizes, tolerances)) + 1, self.goal.bits + 16)
        panels = self._cover(rest.chart, rest.tile, need, self.rates.get(rest.tile))
        if rest.side > 0:
            return [*panels, *self._rest(panels[-1], rest.tile, 1)]
        return [*self._rest(panels[0], rest.tile, -1), *panels]

    def _rest(self, panel: Panel, whole: Tile, side: int) -> list[Rest]:
        tile = panel.chart.beyond(whole, side)
        return [Rest(panel, side, tile, self.goal)] if tile else []

    def _improved(self, panel: Panel, tolerances: list[float]) -> list[Panel]:
        needs = _needs(list(map(max, panel.sizes, panel.errors)), tolerances)
        need, rate = max(needs), panel.rate(needs)
        if panel.bits < self.goal.bits and max(_needs(panel.noises, tolerances)) > 3:
            order = min(self.most, max(panel.order, need / _USUAL_RATE))
            return [self._panel(panel.chart, panel.tile, order, self.goal.bits)]
        self.rates[panel.tile] = rate
        order = max(1.25 * panel.order, (need + 4) / rate + 2)
        if order <= self.most:
            return [self._panel(panel.chart, panel.tile, order, self._inner_bits(need, panel.bits))]
        middle = panel.order // 2
        parts = slice(middle + 1), slice(middle, None)
        panels = []
        for tile, part in zip(halves(panel.tile), parts, strict=True):
            need = max(_needs(panel.peaks(part), tolerances))
            # A half that is still far from resolved only has to show where the bulk is.
            usual = self.rates.get(tile, max(_USUAL_RATE, rate + 0.7))
            panels += self._cover(panel.chart, tile, min(need, 2 * self.goal.bits), usual)
        return panels

    def _cover(self, chart: Chart, tile: Tile, need: float, rate: float | None) -> list[Panel]:
        """Sample a tile at the order that should gain `need` bits."""
        least = chart.least_order(tile, self.goal.terrain)
        if least > self.most:
            return [x for half in halves(tile) for x in self._cover(chart, half, need, None)]
        order = min(self.most, max(least, (need + 3) / (rate or _USUAL_RATE) + 2))
        return [self._panel(chart, tile, order, self._inner_bits(need))]

    def _inner_bits(self, need: float, least: int = 12) -> int:
        return max(least, int(min(self.goal.bits, max(0, need) + 6)))

    def _panel(self, chart: Chart, tile: Tile, order: float, bits: int) -> Panel:
        points, weights = chart.nodes(tile, chebyshev.usable_order(order), self.sweep)
        samples = [list(map(mul, values, weights)) for values in self.sampler(points, bits)]
        return Panel(chart, tile, samples, bits)

    def _remember(self, tolerances: list[list[float]]) -> None:
        self.past.need = 0
        for part, tolerance in zip(self.parts, tolerances, strict=True):
            if isinstance(part, Panel):
                needs = _needs(part.sizes, tolerance)
                self.rates[part.tile] = max(0.5, part.rate(needs))
                self.past.need = max(self.past.need, *needs)


def _needs(sizes: Sequence[float], tolerances: Sequence[float]) -> list[float]:
    """Return the bits between each size and its tolerance."""
    pairs = zip(sizes, tolerances, strict=True)
    return [s - tolerance if tolerance < s < math.inf else 0.0 for s, tolerance in pairs]
