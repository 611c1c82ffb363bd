"""What symrel raises and warns."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class SymrelError(Exception):
    """The base of symrel's errors: one message with the place, the complaint and the cure."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.place = place

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


class ModelError(SymrelError, ValueError):
    """Bad input: malformed, meaningless or unsupported. The command line exits with 2."""


class LimitError(SymrelError):
    """Valid input that passes a stated limit. The command line exits with 3."""


class PrecisionError(LimitError):
    """The digits asked for were not reached.

    `digits` counts those that were, and `value` holds them, or is None if there are none.
    """

    def __init__(self, message: str, digits: int = 0, value: Any = None) -> None:
        super().__init__(message)
        self.digits = digits
        self.value = value


class ModelWarning(UserWarning):
    """A model that is valid, but may not mean what its author thinks."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for a near miss, or an empty string."""
    by_case = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), by_case, n=1)
    return f" Did you mean {by_case[close[0]]!r}?" if close else ""
