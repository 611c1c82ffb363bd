"""Room for the recursions that follow the nesting of dynamic gates."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from symrel import limits

_LOCK = threading.Lock()
_USERS: list[int] = []


@contextmanager
def deep_stack() -> Iterator[None]:
    """Allow deep recursion. Calls between Python functions take no room on the C stack."""
    with _LOCK:
        _USERS.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_USERS[0], limits.RECURSION))
    try:
        yield
    finally:
        with _LOCK:
            original = _USERS.pop()
            if not _USERS:
                sys.setrecursionlimit(original)
