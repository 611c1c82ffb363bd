"""The result of a simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import sympy


@dataclass(frozen=True, slots=True)
class Estimate:
    """U(time) from simulation: `failures` out of `histories`. The `seed` repeats the run.

    >>> none = Estimate(time=1, failures=0, histories=1000, confidence=0.95, seed=7)
    >>> print(none)
    0 (95% interval 0 to 0.00368; 0 of 1,000 histories)
    """

    time: sympy.Expr
    failures: int
    histories: int
    confidence: float
    seed: int

    @property
    def estimate(self) -> float:
        """The share of the histories that have failed."""
        return self.failures / self.histories

    @property
    def standard_error(self) -> float:
        """√(U(1 − U)/histories) at the estimate. With few failures, trust only the `interval`."""
        return math.sqrt(self.estimate * (1 - self.estimate) / self.histories)

    @property
    def interval(self) -> tuple[float, float]:
        """The Clopper–Pearson interval, which covers U with at least the `confidence`."""
        from scipy.special import betainccinv, betaincinv

        tail = (1 - self.confidence) / 2
        failed, working = self.failures, self.histories - self.failures
        return (
            float(betaincinv(failed, working + 1, tail)) if failed else 0.0,
            float(betainccinv(failed + 1, working, tail)) if working else 1.0,
        )

    def __float__(self) -> float:
        return self.estimate

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        low, high = self.interval
        # Show as far as the second digit of the interval's width.
        digits = max(3, 2 + math.floor(math.log10(high)) - math.floor(math.log10(high - low)))
        return (
            f"{self.estimate:.{digits}g} ({100 * self.confidence:.12g}% interval "
            f"{low:.{digits}g} to {high:.{digits}g}; "
            f"{self.failures:,} of {self.histories:,} histories)"
        )
