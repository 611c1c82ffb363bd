import pytest
import sympy

from symrel import Custom, Event, Exponential, ModelError, Pand, System, t
from symrel.formats.expressions import parse_lifetime


def custom(text):
    return parse_lifetime(f"Custom({text})")


def dynamic(text):
    return System(Pand(Event("A", custom(text)), Event("B", Exponential(1))))


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("t/(1 + t)", "0", "1"),
        ("Min(1, t/T)", "0", "1"),
        ("Max(0, 1 - 1/t)", "0", "1"),
        ("1 - exp(-(a*t)**b)", "0", "1"),
        ("exp(-(a/t)**b)", "0", "1"),
        ("Piecewise((0, t <= 0), (0.1 + t/10, t < 5), (0.6, True))", "1/10", "3/5"),
        ("0.2 + 0.1*erf(log(t))", "1/10", "3/10"),
        ("Heaviside(t)/4", "1/4", "1/4"),
        ("Min(1, ceiling(t)/8)", "1/8", "1"),
        ("(1 + t)**(-1/t)", "exp(-1)", "1"),
    ],
)
def test_limits(text, start, end):
    life = custom(text)
    assert (str(life.at_zero), str(life.at_infinity)) == (start, end)


@pytest.mark.parametrize(
    "text",
    [
        "1 - exp(1 - exp(t/100))",
        "Piecewise((0, t <= 5), (1 - exp(5 - t), True))",
        "Piecewise((0, t < 5), (Min(1, (t - 5)^0.01), True))",
        "lowergamma(2.5, t)/gamma(2.5)",
        "0.3",
    ],
)
def test_cdfs_are_accepted(text):
    assert dynamic(text).check_time(sympy.oo) is None


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("exp(-t)", "falling"), ("2 + t", "above 1"), ("t - 1", "below 0"), ("sqrt(t - 1)", "real")],
)
def test_what_is_never_a_cdf_is_refused_at_once(text, complaint):
    with pytest.raises(ModelError, match=f"event 'A'.*no CDF.*{complaint}"):
        dynamic(text)


@pytest.mark.parametrize(
    ("text", "good", "bad", "complaint"),
    [
        ("t/1000", 1000, "1000.001", "above 1"),
        ("sin(t)", "1.57", "1.58", "falling"),
        ("Piecewise((t/10, t < 5))", 4, 6, "not a real number"),
        ("Piecewise((t/10, t < 5), (t/10 - 0.001, True))", 4, 7, "falling at t = 5"),
        ("Piecewise((0.1, t < 5), (1, True))", 4, 5, "jumps at t = 5"),
        ("Heaviside(t^2 - 9)", 2, 4, "jumps at t = 3"),
        ("floor(t)/100", "0.5", 2, "jumps at t = 1"),
    ],
)
def test_a_cdf_is_judged_up_to_the_mission_time(text, good, bad, complaint):
    system = dynamic(text)
    system.check_time(good)
    with pytest.raises(ModelError, match=f"event 'A'.*{complaint}"):
        system.check_time(bad)


def test_a_static_model_may_jump():
    assert System(Event("A", custom("Heaviside(t - 3)"))).check_time(9) is None


def test_a_fault_that_arrives_through_a_value():
    with pytest.raises(ModelError, match=r"event 'A'.*below 0"):
        dynamic("1 - exp(-a*t)").bound({"a": -1})


def test_an_integral_as_the_cdf():
    life = Custom(sympy.Integral(1 / (1 + t) ** 2, (t, 0, t)))
    assert life.cdf(2).doit() == sympy.Rational(2, 3)
    assert life.at_zero == 0


@pytest.mark.parametrize("cdf", ["t/(1+t)", lambda x: x, sympy.Function("F")(t)])
def test_what_is_no_expression_is_refused(cdf):
    with pytest.raises(ModelError):
        Custom(cdf)
