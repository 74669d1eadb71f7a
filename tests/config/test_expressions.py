import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdectl.config import parse
from pdectl.config.expression import OPERATIONS

POINT = [[0.5, 2.0, -3.0]]
quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-y^2", -4),
        ("2^3^2", 512),
        ("2*y^2 + 1", 9),
        ("y**-1*4", 2),
        ("8/y/y", 2),
        ("1 - y - 3", -4),
        ("x[0] + x[1]*x[2]", -5.5),
        ("0 < x < 1", 1),
        ("0 < y < 1", 0),
        ("(0 < y) < 1", 0),
        ("3 > y > 1", 1),
        ("(x > 0) + (y > 0)", 2),
        ("-(x > 0)", -1),
        ("not x > 1 and y > 3", 0),
        ("x > 0 or y > 3 and z > 0", 1),
        ("min(3, y, 7) + max(z, x)", 2.5),
        ("clip(z, -1, 1)", -1),
        ("where(z > 0, sqrt(z), 7)", 7),
        ("atan2(y, 0)", math.pi / 2),
        ("sign(z)*abs(z)", -3),
        ("t + state", 14),
        ("1.e1 + .5 + 1E-1", 10.6),
        ("-.inf", -math.inf),
        ("y² − 1 ≥ 3", 1),
        ("near(x, 0.6, 0.2)", 1),
        ("near(y, inf)", 0),
    ],
)
def test_value(text, value):
    assert parse(text).evaluate(POINT, t=4, state=[10]) == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2x", r"products with `\*`"),
        ("sine(x)", "did you mean `sin`"),
        ("0,001", "decimals with a point"),
        ("x = 1", "=="),
        ("max(x", r"lacks a `\)`"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("x[3]", "coordinates"),
        ("x + sqrt(-1)", "not a number"),
        ("1 if x else 2", "where"),
        ("__import__('os').getcwd()", "unknown name"),
        ("x.real", "unexpected"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x+" * 1000 + "x", "in a row"),
        ("1" * 10_001, "longer"),
    ],
    ids=lambda value: value[:20],
)
def test_mistake(text, advice):
    with pytest.raises(ValueError, match=advice):
        parse(text)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1e6])
def test_near_works_in_any_unit(unit):
    x = np.array([0.1 + 0.2, 0.1 + 0.2 - 0.3, 0.30001, 1e-5]) * unit
    points, names = x[:, None], {"a": parse(repr(0.3 * unit))}
    for text in ("near(x, a)", "near(x - a, 0)", "near(x^2, a^2)"):
        assert parse(text, names).evaluate(points).tolist() == [1, 0, 0, 0]
    assert parse("near(x, 0)").evaluate(points).tolist() == [0, 1, 0, 0]


def test_undefined_values_raise_no_warning():
    with np.errstate(all="raise"):
        values = parse("log(x)").evaluate([[-1.0], [0.0]])
    assert np.isnan(values[0]) and values[1] == -np.inf


def test_one_value_for_each_point():
    assert parse("2").evaluate(np.zeros((3, 2))).tolist() == [2, 2, 2]
    assert parse("near(x, 0)").evaluate(np.zeros((0, 2))).shape == (0,)


def test_parameters_are_shared_not_copied():
    double = parse("x")
    for _ in range(100):
        double = parse("p + p", {"p": double})
    assert len(double.steps) == 101
    assert double.evaluate([[1.0]]) == [2.0**100]


class Prefix:
    number = variable = staticmethod(str)

    @staticmethod
    def call(name, *args):
        assert name in OPERATIONS
        return f"{name}({' '.join(args)})"


def test_fold_sees_folded_constants_and_lowered_functions():
    assert parse("clip(x, 1 - 1, 2^2)").fold(Prefix) == "min(max(x 0.0) 4.0)"
    assert parse("0 < x <= y").fold(Prefix) == "and(lt(0.0 x) le(x y))"
    assert "near" not in parse("near(x, 1)").fold(Prefix)
    chosen = parse("where(1 > 2, z, t)")
    assert (chosen.names, chosen.constant) == ({"t"}, None)
    assert parse("2*pi").constant == 2 * math.pi


def combined(inner):
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/{}", "-{}", "({})^2", "sin({})", "max({}, {})"]
    shapes = st.sampled_from([*forms, "({} < {} <= 1)"])
    return st.builds(str.format, shapes, inner, inner)


@quick
@given(st.recursive(st.sampled_from(["x", "y", "z", "1.5", "3.", "2e-1"]), combined, max_leaves=8))
def test_agrees_with_python(text):
    names = dict(zip("xyz", POINT[0], strict=True), sin=math.sin)
    try:
        expected = float(eval(text.replace("^", "**"), names))
    except ZeroDivisionError:
        return
    assert parse(text).evaluate(POINT) == pytest.approx([expected], rel=1e-9)


WORDS = [
    "x",
    "y",
    "t",
    "0",
    "1",
    "1e999",
    "(",
    ")",
    "[",
    "]",
    ",",
    "+",
    "-",
    "*",
    "/",
    "^",
    "<",
    "==",
    "and",
    "not",
    "near",
    "where",
    "min",
    "sqrt",
    "inf",
    ".",
    "²",
]


@quick
@given(st.text(max_size=12) | st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        expression = parse(text)
    except ValueError as error:
        message = str(error)
    else:
        message = "accepted"
        assert expression.evaluate(POINT, state=[1]).shape == (1,)
    assert message and message.isprintable()
