"""The parser of expressions, by precedence climbing. Nothing here runs the user's text."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import reduce

from pdectl.config.expression import COMPARISONS, COORDINATES, UNARY, VARIABLES, Builder, Expression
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


def parse(text: str, parameters: Mapping[str, Expression | None] | None = None) -> Expression:
    """Parse an expression, or raise ValueError.

    Args:
        parameters: The names that it may use. One that is None has a mistake of its own.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression is longer than {MAX_LENGTH} characters")
    parser = _Parser(text, parameters or {})
    result = parser.expression(_OR)
    parser.expect("")
    expression = parser.build.finish(result, text)
    if any(math.isnan(step.value) for step in expression.steps):
        raise ValueError(f"{shown(text)} is not a number: it holds something like 0/0 or sqrt(-1)")
    return expression


class _Parser:
    def __init__(self, text: str, parameters: Mapping[str, Expression | None]) -> None:
        self.text = text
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

    def expression(self, weakest: int) -> int:
        """Read on while the operators bind at least as tightly as ``weakest``."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise ValueError(f"the expression is nested more than {MAX_NESTING} deep")
        left = self.operand()
        compared: int | None = None  # the b of a < b, for a following < c
        while self.next in _INFIX and _INFIX[self.next][1] >= weakest:
            name, strength = _INFIX[self.tokens.pop()]
            right = self.expression(strength if strength == _POWER else strength + 1)
            if strength == _COMPARE and compared is not None:
                left = self.build.call("and", left, self.build.call(name, compared, right))
            else:
                left = self.build.call(name, left, right)
            compared = right if strength == _COMPARE else None
        self.nesting -= 1
        return left

    def operand(self) -> int:
        if self.accept("not"):
            return self.build.call("not", self.expression(_NOT))
        if self.accept("-"):
            return self.build.call("neg", self.expression(_SIGN))
        if self.accept("+"):
            return self.expression(_SIGN)
        if self.accept("("):
            inner = self.expression(_OR)
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, self.next):
            return self.build.number(float(self.tokens.pop().replace(".inf", "inf")))
        if self.next in FUNCTIONS:
            return self.function(self.tokens.pop())
        if self.next.isidentifier() and self.next not in _INFIX:
            return self.name(self.tokens.pop())
        raise self.unexpected(after_value=False)

    def name(self, name: str) -> int:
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
            match = closest(name, [*sorted(RESERVED), *self.parameters])
            advice = f"did you mean `{match}`?" if match else "define it under `parameters` first"
            raise ValueError(f"unknown name {shown(name)}; {_ADVICE.get(name, advice)}")
        if name not in self.included:
            parameter = self.parameters[name]
            if parameter is None:
                raise Faults
            self.included[name] = self.build.include(parameter)
        return self.included[name]

    def function(self, name: str) -> int:
        if not self.accept("("):
            raise ValueError(f"`{name}` is a function; write {name}(...)")
        args = [self.expression(_OR)]
        while self.accept(","):
            args.append(self.expression(_OR))
        self.expect(")")
        least, most = FUNCTIONS[name]
        if not least <= len(args) <= most:
            count = f"{least}" + ("" if most == least else " or 3" if most == 3 else " or more")
            raise ValueError(f"`{name}` takes {count} argument{'s' * (most > 1)}, not {len(args)}")
        call = self.build.call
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
