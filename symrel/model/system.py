"""The System that every analysis reads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from symrel.model.parts import ConstraintSpec, DependencySpec, EventSpec, GateSpec


class System:
    """A fault tree with its dependencies, constraints and default parameter values.

    `events` and `gates` are in declaration order, and share one space of names.
    """

    top: str
    events: Mapping[str, EventSpec]
    gates: Mapping[str, GateSpec]
    dependencies: tuple[DependencySpec, ...]
    constraints: tuple[ConstraintSpec, ...]
    parameters: Mapping[str, sympy.Expr]
    title: str

    @classmethod
    def from_parts(
        cls,
        top: str,
        events: Mapping[str, EventSpec],
        gates: Mapping[str, GateSpec],
        dependencies: Iterable[DependencySpec] = (),
        constraints: Iterable[ConstraintSpec] = (),
        parameters: Mapping[str, Any] | None = None,
        title: str = "",
        places: Mapping[str, str] | None = None,
    ) -> System:
        """Build a System from flat records. `places` maps a name to where a file declares it."""
        system = object.__new__(cls)
        system.top, system.events, system.gates = top, dict(events), dict(gates)
        system.dependencies, system.constraints = tuple(dependencies), tuple(constraints)
        system.parameters, system.title = dict(parameters or {}), title
        return system
