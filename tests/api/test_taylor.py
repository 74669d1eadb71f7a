from dataclasses import replace

import numpy as np
import pytest
import ufl

import pdectl
from api.square import Square
from pdectl.algebra import Block, Matrix
from pdectl.discrete.functions import StationaryModel


def nonlinear():
    s = Square()
    s.y.interpolate(lambda x: 1 + x[0] * x[1])
    s.u.interpolate(lambda x: 2 - x[0])
    equation = ufl.exp(s.u * s.y) * ufl.dot(ufl.grad(s.y), ufl.grad(s.v)) + s.u**2 * s.y**3 * s.v
    return s.problem(equation=equation * ufl.dx, objective=ufl.sin(s.y * s.u) * ufl.dx)


@pytest.mark.two_ranks
def test_the_taylor_test_sees_second_order_and_leaves_the_functions_alone():
    problem = nonlinear()
    before = [function.x.array.copy() for function in (problem.state, problem.control)]
    orders = pdectl.check_derivatives(problem)
    assert orders.passed
    assert list(vars(orders).values()) == pytest.approx([2] * 5, abs=0.1)
    assert np.array_equal(problem.state.x.array, before[0])
    assert np.array_equal(problem.control.x.array, before[1])


def test_the_taylor_test_calls_linear_blocks_exact():
    orders = pdectl.check_derivatives(Square().problem())
    assert list(vars(orders).values()) == pytest.approx([2, *[np.inf] * 4], abs=0.01)


@pytest.mark.parametrize(
    ("method", "block", "spoilt"),
    [
        ("linearize", "gradient", "gradient"),
        ("linearize", "control_gradient", "gradient"),
        ("linearize", "A", "A"),
        ("linearize", "B", "B"),
        ("hessian", "H", "hessian_state"),
        ("hessian", "N", "hessian_state"),
        ("hessian", "R", "hessian_control"),
    ],
)
def test_the_taylor_test_finds_a_block_that_is_off_by_a_thousandth(
    monkeypatch, method, block, spoilt
):
    right = getattr(StationaryModel, method)

    def wrong(*arguments, **keywords):
        blocks = right(*arguments, **keywords)
        part = getattr(blocks, block)
        if isinstance(part, Block | Matrix):
            part = part.scaled(1.001 if isinstance(part, Block) else np.full(part.rows, 1.001))
        elif part is not None:
            part = 1.001 * part
        return replace(blocks, **{block: part})

    monkeypatch.setattr(StationaryModel, method, wrong)
    orders = pdectl.check_derivatives(nonlinear())
    assert getattr(orders, spoilt) == pytest.approx(1, abs=0.1)
    assert not orders.passed


def test_the_taylor_test_asks_for_values_at_which_the_problem_is_finite():
    s = Square()
    with pytest.raises(pdectl.InputError, match="not finite"):
        pdectl.check_derivatives(s.problem(ufl.sqrt(s.u) * s.v * ufl.dx))
