"""Tables, curves and fields as parameters; jumps; and the functions on vectors."""

import numpy as np
import pytest

import pdectl
from pdectl import config

IDLE = {"space": "amplitude", "cost": 1, "lower": 0, "upper": 0}
BAR = {"mesh": {"box": {"min": [0], "max": [1], "cells": 4}}, "control": IDLE}


def solved(**sections):
    return pdectl.solve(BAR | sections, verbose=False, accuracy="none").summary


def saved(folder, text):
    (folder / "t.csv").write_text(text)
    return {"table": str(folder / "t.csv"), "column": "q"}


@pytest.mark.parametrize(
    ("text", "keys"),
    [("t,q\n0,1\n2,1\n2,5\n4,5\n", {}), ("t,q\n0,1\n2,5\n", {"between": "step"})],
    ids=["two rows", "between"],
)
def test_a_step_that_ends_at_a_jump_has_the_value_before_it(folder, text, keys):
    summary = solved(
        parameters={"q": saved(folder, text) | keys},
        time={"end": 4, "steps": 4},
        pde={"source": "2*q"},
        quantities={"level": {"mean": "state"}},
    )
    assert summary["quantities"]["level"] == pytest.approx([0, 2, 4, 14, 24])


def test_a_pulse_between_the_steps_arrives_through_a_formula(folder):
    pulse = saved(folder, "t,q\n0,0\n1.2,0\n1.3,10\n1.4,0\n4,0\n")
    summary = solved(
        parameters={"q": pulse},
        time={"end": 4, "steps": 4},
        pde={"source": "3*q"},
        quantities={"level": {"mean": "state", "at": "end"}},
    )
    assert summary["quantities"]["level"] == pytest.approx(3, rel=1e-3)


def test_a_material_curve_and_values_by_region_in_a_formula(folder):
    summary = solved(
        parameters={
            "k": saved(folder, "state,q\n0,1\n1,3\n") | {"by": "state"},
            "s": {"domain": 2},
        },
        pde={"diffusion": "s*k"},
        boundary_conditions=[{"where": "xmin", "dirichlet": 0}, {"where": "xmax", "dirichlet": 1}],
        quantities={"out": {"flow": "xmin"}},
    )
    assert summary["quantities"]["out"] == pytest.approx(4)


def test_mod_and_floor_are_those_of_numpy():
    summary = solved(
        time={"end": 6, "steps": 12},
        quantities={"a": {"value": "mod(t - 2.2, 1.5)"}, "b": {"mean": "floor(t - 2)"}},
    )
    t = np.array(summary["times"])
    assert summary["quantities"]["a"] == pytest.approx(np.mod(t - 2.2, 1.5))
    assert summary["quantities"]["b"] == pytest.approx(np.floor(t - 2))


def test_the_gradient_of_a_plane():
    summary = solved(
        mesh={"box": {"min": [0, 0], "max": [1, 1], "cells": 3}},
        boundary_conditions=[{"where": "boundary", "dirichlet": "3*x + 4*y"}],
        quantities={
            "size": {"max": "norm(grad(state))"},
            "part": {"point": [0.4, 0.5], "of": "(2*grad(state))[1]"},
            "work": {"integral": "dot(grad(state), -grad(x*state))"},
        },
    )
    assert summary["quantities"] == pytest.approx({"size": 5, "part": 8, "work": -23})


def test_the_new_functions_leave_their_names_to_parameters():
    assert (
        config.load(BAR | {"parameters": {"floor": 2.5, "stress": "floor(floor)"}})
        .settings.parameters["stress"]
        .constant
        == 2
    )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("grad(state)", "has a vector where a number is needed"),
        ("norm(state)", "takes vectors"),
        ("floor(state)", "jumps"),
        ("grad(x^2)[0]", "write its derivative"),
        ("mises(state)", "a field with `elasticity`"),
    ],
)
def test_a_refusal(source, message):
    with pytest.raises(pdectl.InputError, match=message):
        config.load(BAR | {"pde": {"source": source}})
