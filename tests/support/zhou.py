"""Equation 23 of Zhou, Yu and Peng (2023), as a reader would type it."""

import sympy
from sympy import Integral

RATES = {
    "lambda_P1": "3.48e-6",
    "lambda_P2": "1.4e-6",
    "lambda_P3": "1.03e-3",
    "lambda_S1": "3.19e-4",
    "lambda_S2": "2.1e-4",
}


def equation_23():
    """Return the sum of its four terms, in t and the five symbolic rates."""
    t = sympy.Symbol("t")
    times = p1, p2, p3, s1, s2 = sympy.symbols("tau_P1 tau_P2 tau_P3 tau_S1 tau_S2")
    rates = map(sympy.Symbol, RATES)
    f = {x: rate * sympy.exp(-rate * x) for x, rate in zip(times, rates, strict=True)}
    pump_works = 1 - Integral(f[p1], (p1, 0, t))
    power = (p3, 0, t - p2), (p2, 0, t)
    after_pump, after_power = t - p1, t - p2 - p3
    return (
        Integral(f[p1] * f[s1], (s1, 0, after_pump), (p1, 0, t))
        + Integral(
            f[p1] * f[s2] * (1 - Integral(f[s1], (s1, 0, after_pump))),
            (s2, 0, after_pump),
            (p1, 0, t),
        )
        + pump_works * Integral(f[p2] * f[p3] * f[s1], (s1, 0, after_power), *power)
        + pump_works
        * Integral(
            f[p2] * f[p3] * f[s2] * (1 - Integral(f[s1], (s1, 0, after_power))),
            (s2, 0, after_power),
            *power,
        )
    )
