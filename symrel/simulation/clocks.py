"""When each mode and delay is next due, as spares wake and constraints hold events up."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from symrel.simulation.causes import Causes, Draws
from symrel.simulation.gates import Levels
from symrel.simulation.laws import Flags, Floats, Indices
from symrel.simulation.tree import COLD, HOT, WARM

# Added to an event's level while a constraint holds its clocks.
_HELD = 4


class Group(NamedTuple):
    """The modes of an event whose clocks keep one pace."""

    node: int
    holdable: bool


class Clocks:
    """The clocks of a batch, one row for each mode and isolation.

    `histories` numbers the columns that are left. Only `now`, `due` and `pace` lose the others.
    """

    def __init__(self, causes: Causes, draws: Draws) -> None:
        self.causes, self.draws = causes, draws
        size = draws.times.shape[1]
        self.histories = np.arange(size)
        self.now = np.zeros(size)
        self.due = draws.times.copy()
        self.due[len(causes.modes) :] = np.inf
        self.spent = np.zeros(self.due.shape, bool)
        self.modes: dict[Group, list[int]] = defaultdict(list)
        for row in causes.modes:
            cause = causes.all[row]
            if cause.holdable or cause.node in causes.tree.sleepers:
                self.modes[Group(cause.node, cause.holdable)].append(row)
        # Each group's pace, the time at which that last changed, and its modes' ages then.
        self.pace = {group: np.full(size, HOT, np.int8) for group in self.modes}
        self.since = {group: np.zeros(size) for group in self.modes}
        self.age = {row: np.zeros(size) for rows in self.modes.values() for row in rows}

    def select(self, kept: Indices) -> None:
        """Keep only some of the histories."""
        self.histories, self.now = self.histories[kept], self.now[kept]
        self.due = self.due.take(kept, axis=1)
        self.pace = {group: pace[kept] for group, pace in self.pace.items()}

    def strike(self, live: Flags) -> tuple[Indices, Indices]:
        """Stop the clocks that are due now for good, and return their rows and columns."""
        struck = np.flatnonzero(self.due <= np.where(live, self.now, -1))
        rows, columns = np.divmod(struck, live.size)
        self.due[rows, columns] = np.inf
        self.spent[rows, self.histories[columns]] = True
        return rows, columns

    def start_delay(self, row: int, columns: Indices) -> Indices:
        """Start the delay of an isolation. Return the columns in which it has no length."""
        delay = self.draws.times[row, self.histories[columns]]
        later = delay > 0
        self._set(row, columns[later], delay[later])
        return columns[~later]

    def set_pace(self, group: Group, level: Levels | None, held: Flags | None) -> None:
        """Reset a group's clocks wherever its dormancy or a constraint's hold has changed."""
        dormancy = self.causes.all[self.modes[group][0]].dormancy
        pace = np.full(self.now.size, HOT, np.int8)
        if level is not None:
            pace = np.minimum(level, pace)
            if dormancy in (0, 1):
                pace = (pace > (COLD if dormancy else WARM)).view(np.int8) * np.int8(HOT)
        if held is not None:
            pace += held.view(np.int8) * np.int8(_HELD)
        columns = np.flatnonzero(pace != self.pace[group])
        if columns.size:
            self._change_pace(group, columns, self.pace[group][columns], pace[columns])
            self.pace[group] = pace

    def _change_pace(self, group: Group, columns: Indices, old: Levels, new: Levels) -> None:
        histories, now = self.histories[columns], self.now[columns]
        elapsed = (now - self.since[group][histories]) * ((old == WARM) | (old == HOT))
        self.since[group][histories] = now
        for row in self.modes[group]:
            cause, life = self.causes.all[row], self.draws.times[row, histories]
            age = self.age[row][histories] + elapsed
            if cause.slowed:
                woken = np.flatnonzero(
                    (old % _HELD == WARM) & (new % _HELD == HOT) & (life < np.inf)
                )
                age[woken] = cause.law.resume(age[woken], cause.dormancy)
                life = np.where(new == WARM, self.draws.warm[row][histories], life)
            self.age[row][histories] = age
            running = ((new == WARM) | (new == HOT)) & ~self.spent[row, histories]
            self._set(row, columns, np.where(running, life - age, np.inf))

    def _set(self, row: int, columns: Indices, wait: Floats) -> None:
        """Set a clock. However short the wait, it ends after this instant."""
        now = self.now[columns]
        due = now + wait
        lost = np.flatnonzero(~(due > now))
        due[lost] = np.nextafter(now[lost], np.inf)
        self.due[row, columns] = due
