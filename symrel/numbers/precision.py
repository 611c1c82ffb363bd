"""The working precision of Arb and mpmath, which both keep it in a global."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import flint
import mpmath

from symrel import limits
from symrel.errors import LimitError, ModelError

DEFAULT_DIGITS = 15

_LOCK = threading.RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Compute with this many bits, one thread at a time, then restore the caller's settings."""
    with _LOCK:
        saved = flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec
        flint.ctx.prec = mpmath.mp.prec = bits
        try:
            yield
        finally:
            flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec = saved


def bits_for(digits: int) -> int:
    """Return the bits that hold this many decimal digits."""
    return math.ceil(digits * math.log2(10))


def checked_digits(digits: Any) -> int:
    """Return a count of significant digits, or refuse it."""
    if isinstance(digits, bool) or not hasattr(digits, "__index__") or digits < 1:
        raise ModelError(f"digits is {digits!r}. Ask for a whole number of digits, 1 or more.")
    if digits > limits.DIGITS:
        raise LimitError(f"{digits} digits is past the limit of {limits.DIGITS}. Ask for fewer.")
    return int(digits)
