"""A config's expressions, evaluated entry by entry on CasADi vectors."""

import ast
import operator
from functools import reduce

import casadi as ca

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda a: a,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.And: ca.logic_and,
    ast.Or: ca.logic_or,
    ast.Not: ca.logic_not,
}
SAME_NAME = ["sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"]
FUNCTIONS = {name: getattr(ca, name) for name in [*SAME_NAME, "exp", "log", "sqrt", "sign"]} | {
    "abs": ca.fabs,
    "min": lambda *values: reduce(ca.fmin, values),
    "max": lambda *values: reduce(ca.fmax, values),
    "clip": lambda a, low, high: ca.fmin(ca.fmax(a, low), high),
    "where": ca.if_else,
    "near": lambda a, b, tolerance=1e-9: ca.fabs(a - b) <= tolerance,
}


def compute(expression, names):
    """The value of a number or a text. `names` holds vectors, numbers, or further texts."""
    if isinstance(expression, ca.DM | ca.MX):
        return expression
    if not isinstance(expression, str):
        return ca.DM(expression)

    def walk(node):
        match node:
            case ast.Constant(number):
                return ca.DM(number)
            case ast.Name(name):
                return compute(names[name], names)
            case ast.Subscript(ast.Name("x"), ast.Constant(axis)):
                return compute(names["xyz"[axis]], names)
            case ast.UnaryOp(op, operand):
                return OPERATORS[type(op)](walk(operand))
            case ast.BinOp(left, op, right):
                return OPERATORS[type(op)](walk(left), walk(right))
            case ast.BoolOp(op, operands):
                return reduce(OPERATORS[type(op)], map(walk, operands))
            case ast.Compare(first, ops, rest):
                sides = [walk(side) for side in (first, *rest)]
                tests = (OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(ca.logic_and, tests)
            case ast.Call(ast.Name(name), arguments):
                return FUNCTIONS[name](*map(walk, arguments))
        raise ValueError(f"cannot evaluate {expression!r}")

    return walk(ast.parse(expression.strip().replace("^", "**"), mode="eval").body)
