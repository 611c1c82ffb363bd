"""The referee: how many of another engine's digits are right, and whether a formula is."""

from symrel.verification.formulas import check_formula
from symrel.verification.referee import assert_reliability, assert_unreliability, verify

__all__ = ["assert_reliability", "assert_unreliability", "check_formula", "verify"]
