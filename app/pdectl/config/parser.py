"""The parser of expressions, by precedence climbing. Nothing here runs the user's text."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from functools import reduce

from pdectl.config.expression import (
    COMPARISONS,
    COORDINATES,
    FIELD,
    SLOPES,
    UNARY,
    VARIABLES,
    Builder,
    Expression,
)
from pdectl.config.faults import Faults, closest, shown

MAX_LENGTH = 10_000
MAX_NESTING = 60

CONSTANTS = {"pi": math.pi, "inf": math.inf}
FUNCTIONS: dict[str, tuple[int, float]] = dict.fromkeys(UNARY, (1, 1.0)) | {
    "atan2": (2, 2),
    "min": (2, math.inf),
    "max": (2, math.inf),
    "clip": (3, 3),
    "where": (3, 3),
    "near": (2, 3),
}
"""The least and the most arguments of each function."""

RESERVED = frozenset({*VARIABLES, *CONSTANTS, *FUNCTIONS, "and", "or", "not"})
CALLS: dict[str, tuple[int, float]] = {
    "mod": (2, 2), "floor": (1, 1), "grad": (1, 1), "dot": (2, 2), "norm": (1, 1),
    "stress": (3, 3), "mises": (1, 1),
}  # fmt: skip
"""Functions only in front of a `(`, so that a parameter may be called `floor` or `stress`."""

type Value = int | tuple[int, ...]
"""A step; or a vector, with a step for each of three axes."""

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_INFIX = {
    "or": ("or", _OR),
    "and": ("and", _AND),
    **{
        s: (n, _COMPARE)
        for s, n in zip(["<", "<=", ">", ">=", "==", "!="], COMPARISONS, strict=True)
    },
    "+": ("add", _SUM),
    "-": ("sub", _SUM),
    "*": ("mul", _PRODUCT),
    "/": ("div", _PRODUCT),
    "^": ("pow", _POWER),
    "**": ("pow", _POWER),
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.inf\b"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]\w*|\*\*|[<>=!]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "*", "·": "*"}
    | {"≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_ADVICE = {
    ",": "write decimals with a point, as in 0.001, and lists in [brackets]",
    "=": "compare with `==`, or with near(a, b)",
    "&": "write `and`",
    "|": "write `or`, or abs(...)",
    "!": "write `not`",
    "if": "write where(condition, a, b)",
    "?": "write where(condition, a, b)",
    "ln": "the natural logarithm is `log`",
    "pow": "write a^b",
    "e": "write exp(1)",
    "π": "write `pi`",
    "np": "write functions without a prefix",
    "math": "write functions without a prefix",
    "ufl": "write functions without a prefix",
}


def parse(
    text: str,
    parameters: Mapping[str, Expression | None] | None = None,
    displacements: Collection[str] = (),
) -> Expression:
    """Parse an expression, or raise ValueError.

    Args:
        parameters: The names that it may use. One that is None has a mistake of its own.
        displacements: The names of the elastic fields.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression is longer than {MAX_LENGTH} characters")
    parser = _Parser(text, parameters or {}, displacements)
    result = parser.scalar(parser.expression(_OR))
    parser.expect("")
    expression = parser.build.finish(result, text)
    if any(math.isnan(step.value) for step in expression.steps):
        raise ValueError(f"{shown(text)} is not a number: it holds something like 0/0 or sqrt(-1)")
    return expression


class _Parser:
    def __init__(
        self, text: str, parameters: Mapping[str, Expression | None], displacements: Collection[str]
    ) -> None:
        self.text = text
        self.displacements = displacements
        self.parameters = parameters
        self.tokens: list[str] = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY)))]
        self.build = Builder()
        self.included: dict[str, int] = {}
        self.nesting = 0

    @property
    def next(self) -> str:
        return self.tokens[-1]

    def accept(self, token: str) -> bool:
        if self.next != token:
            return False
        self.tokens.pop()
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(after_value=True)

    def unexpected(self, after_value: bool) -> ValueError:
        token, text = self.next, shown(self.text)
        if not token and self.text.count("(") > self.text.count(")"):
            return ValueError(
                f"{text} lacks a `)`; inside [...] or {{...}}, quote an expression that has a comma"
            )
        if not token:
            return ValueError(f"{text} ends too early" if self.text else "needs a value")
        advice = _ADVICE.get(token)
        if not advice and after_value and (token[0].isalnum() or token == "("):
            advice = "write products with `*`, and numbers without units"
        return ValueError(
            f"unexpected {shown(token)} in {text}" + (f"; {advice}" if advice else "")
        )

    def expression(self, weakest: int) -> Value:
        """Read on while the operators bind at least as tightly as ``weakest``."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise ValueError(f"the expression is nested more than {MAX_NESTING} deep")
        left = self.operand()
        compared: Value | None = None  # the b of a < b, for a following < c
        while self.next in _INFIX and _INFIX[self.next][1] >= weakest:
            name, strength = _INFIX[self.tokens.pop()]
            right = self.expression(strength if strength == _POWER else strength + 1)
            if strength == _COMPARE and compared is not None:
                left = self.call("and", left, self.call(name, compared, right))
            else:
                left = self.call(name, left, right)
            compared = right if strength == _COMPARE else None
        self.nesting -= 1
        return left

    def scalar(self, value: Value) -> int:
        if isinstance(value, tuple):
            raise ValueError(
                f"{shown(self.text)} has a vector where a number is needed; take a component, as"
                " in u[0], or use norm(...) or dot(..., ...)"
            )
        return value

    def vector(self, value: Value, function: str) -> tuple[int, ...]:
        if isinstance(value, int):
            raise ValueError(f"`{function}` takes vectors, such as grad(state)")
        return value

    def call(self, name: str, *args: Value) -> Value:
        """Vectors may be added, subtracted and scaled."""
        vectors = tuple(isinstance(arg, tuple) for arg in args)
        linear = {"mul": sum(vectors) == 1, "div": vectors == (True, False)}
        if not linear.get(name, name in ("add", "sub", "neg") and all(vectors)):
            return self.build.call(name, *map(self.scalar, args))
        parts = (arg if isinstance(arg, tuple) else (arg,) * 3 for arg in args)
        return tuple(self.build.call(name, *each) for each in zip(*parts, strict=True))

    def operand(self) -> Value:
        value = self.primary()
        if isinstance(value, tuple) and self.accept("["):
            value = value[self.axis()]
            self.expect("]")
        return value

    def axis(self) -> int:
        if self.next not in ("0", "1", "2"):
            raise ValueError(f"an axis is 0, 1 or 2, not {shown(self.next)}")
        return int(self.tokens.pop())

    def primary(self) -> Value:
        if self.accept("not"):
            return self.call("not", self.expression(_NOT))
        if self.accept("-"):
            return self.call("neg", self.expression(_SIGN))
        if self.accept("+"):
            return self.expression(_SIGN)
        if self.accept("("):
            inner = self.expression(_OR)
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, self.next):
            return self.build.number(float(self.tokens.pop().replace(".inf", "inf")))
        if self.next in ("stress", "mises") and self.tokens[-2] == "(":
            return self.stress(self.tokens.pop())
        if self.next in FUNCTIONS or (self.next in CALLS and self.tokens[-2] == "("):
            return self.function(self.tokens.pop())
        if self.next.isidentifier() and self.next not in _INFIX:
            return self.name(self.tokens.pop())
        raise self.unexpected(after_value=False)

    def name(self, name: str) -> Value:
        if name in self.displacements:
            return tuple(self.build.variable(f"{FIELD}{name}.{axis}") for axis in range(3))
        if name == "x" and self.accept("["):
            if self.next not in ("0", "1", "2"):
                raise ValueError("the coordinates are x[0], x[1] and x[2]")
            name = COORDINATES[int(self.tokens.pop())]
            self.expect("]")
        if name in VARIABLES:
            return self.build.variable(name)
        if name in CONSTANTS:
            return self.build.number(CONSTANTS[name])
        if name not in self.parameters:
            match = closest(name, [*sorted(RESERVED), *self.parameters, *self.displacements])
            advice = f"did you mean `{match}`?" if match else "define it under `parameters` first"
            raise ValueError(f"unknown name {shown(name)}; {_ADVICE.get(name, advice)}")
        if name not in self.included:
            parameter = self.parameters[name]
            if parameter is None:
                raise Faults
            self.included[name] = self.build.include(parameter)
        return self.included[name]

    def stress(self, function: str) -> int:
        self.expect("(")
        if self.next not in self.displacements:
            raise ValueError(f"`{function}` takes the name of a field with `elasticity`")
        name = f"{FIELD}{self.tokens.pop()}.{function}"
        if function == "stress":
            axes = [self.axis() for _ in range(2) if self.accept(",")]
            if len(axes) < 2:
                raise ValueError("`stress` takes a field and two axes, as in stress(u, 0, 0)")
            name += f".{min(axes)}{max(axes)}"
        self.expect(")")
        return self.build.variable(name)

    def function(self, name: str) -> Value:
        if not self.accept("("):
            raise ValueError(f"`{name}` is a function; write {name}(...)")
        given = [self.expression(_OR)]
        while self.accept(","):
            given.append(self.expression(_OR))
        self.expect(")")
        least, most = (FUNCTIONS | CALLS)[name]
        if not least <= len(given) <= most:
            count = f"{least}" + ("" if most == least else " or 3" if most == 3 else " or more")
            raise ValueError(f"`{name}` takes {count} argument{'s' * (most > 1)}, not {len(given)}")
        call = self.build.call
        if name in ("dot", "norm"):
            pairs = zip(*(self.vector(given[k], name) for k in (0, -1)), strict=True)
            product = reduce(lambda a, b: call("add", a, b), (call("mul", *x) for x in pairs))
            return product if name == "dot" else call("sqrt", product)
        args = list(map(self.scalar, given))
        if name == "grad":
            return tuple(call(slope, args[0]) for slope in SLOPES)
        if name in ("mod", "floor"):
            whole = call("floor", args[0] if name == "floor" else call("div", *args))
            if (held := self.build.finish(whole)).fields or held.controls or held.quantities:
                raise ValueError(
                    f"`{name}` jumps, so it cannot hold a field, a control or a quantity"
                )
            return whole if name == "floor" else call("sub", args[0], call("mul", args[1], whole))
        if name in ("min", "max"):
            return reduce(lambda a, b: call(name, a, b), args)
        if name == "clip":
            return call("min", call("max", args[0], args[1]), args[2])
        return self.near(*args) if name == "near" else call(name, *args)

    def near(self, a: int, b: int, tolerance: int | None = None) -> int:
        """The test that a and b agree to nine digits, or are zero but for the mesh's rounding."""
        build, call = self.build, self.build.call
        gap = call("abs", call("sub", a, b))
        if tolerance is not None:
            return call("le", gap, tolerance)
        if build.steps[a].name == "sub" and b == build.number(0):
            return self.near(*build.steps[a].args)  # the terms show the scale that 0 does not
        sizes = call("abs", a), call("abs", b)
        close = call("le", gap, call("mul", build.number(1e-9), call("min", *sizes)))
        if build.finish(gap).names.isdisjoint(COORDINATES):
            return close
        rounding = call("mul", build.number(1e-12), build.variable("length"))
        return call("or", close, call("le", call("max", *sizes), rounding))
