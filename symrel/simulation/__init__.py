"""Monte Carlo simulation. It reads only the System, so it is an independent check of the solver."""

from symrel.simulation.estimate import Estimate
from symrel.simulation.run import simulate

__all__ = ["Estimate", "simulate"]
