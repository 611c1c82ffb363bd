"""A calmer garbage collector while large graphs are built."""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG_OBJECTS = 200_000

_LOCK = threading.Lock()
_USERS: list[tuple[int, int, int]] = []


@contextmanager
def rare_collections() -> Iterator[None]:
    """Collect seldom. Each full collection walks the whole graph, which frees none of it."""
    with _LOCK:
        _USERS.append(gc.get_threshold())
        young, *older = _USERS[0]
        gc.set_threshold(young and max(young, _YOUNG_OBJECTS), *older)
    try:
        yield
    finally:
        with _LOCK:
            original = _USERS.pop()
            if not _USERS:
                gc.set_threshold(*original)
