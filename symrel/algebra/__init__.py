"""Events and gates as sympy objects."""

from symrel.algebra.events import Event, Selective
from symrel.algebra.gates import (
    And,
    Before,
    ColdSpare,
    Gate,
    HotSpare,
    Not,
    Or,
    Pand,
    Por,
    Vote,
    WarmSpare,
    Xor,
)
from symrel.algebra.laws import simplify
from symrel.algebra.links import Dependency, Mutex, Seq
from symrel.algebra.nodes import Node

__all__ = [
    "And",
    "Before",
    "ColdSpare",
    "Dependency",
    "Event",
    "Gate",
    "HotSpare",
    "Mutex",
    "Node",
    "Not",
    "Or",
    "Pand",
    "Por",
    "Selective",
    "Seq",
    "Vote",
    "WarmSpare",
    "Xor",
    "simplify",
]
