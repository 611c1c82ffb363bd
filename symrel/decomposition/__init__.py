"""From a System to its Formula: modules, BDDs, gate rules, conditioning and the state graph."""

from symrel.decomposition.solver import decompose

__all__ = ["decompose"]
