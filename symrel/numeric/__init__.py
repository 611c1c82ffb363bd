"""From a Formula whose parameters are numbers to values with earned digits."""

from symrel.numeric.driver import evaluate

__all__ = ["evaluate"]
