"""Figures for a manuscript: curves, fault trees, decision diagrams and block diagrams."""

from symrel.figures.curves import plot
from symrel.figures.diagrams import Diagram, diagram
from symrel.figures.figure import Figure

__all__ = ["Diagram", "Figure", "diagram", "plot"]
