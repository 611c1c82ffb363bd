"""The numeric fallback: any Formula to any precision, with an estimate of the error."""

from symrel.quadrature.driver import estimate, estimate_together

__all__ = ["estimate", "estimate_together"]
