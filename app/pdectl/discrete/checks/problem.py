"""Refuse, by name, malformed spaces, forms, numbers and bounds."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.discrete.bounds import components
from pdectl.discrete.space import kind_of
from pdectl.errors import InputError
from pdectl.parallel import anywhere
from pdectl.problem import Problem, Sensors, Stream
from pdectl_forms.lagrangian import depends_on


def check_problem(problem: Problem) -> None:
    _check_spaces(problem)
    _check_forms(problem)
    _check_measures(problem)
    _check_lists(problem)
    _check_numbers(problem)
    _check_bounds(problem)
    _check_coefficients(problem)


def _check_spaces(problem: Problem) -> None:
    allowed = {
        "state": (["nodal"], "continuous and of degree 1"),
        "control": (
            ["nodal", "cellwise", "real"],
            "continuous of degree 1, cellwise constant or real",
        ),
    }
    for name, (kinds, words) in allowed.items():
        function = getattr(problem, name)
        if not isinstance(function, fem.Function):
            raise InputError(f"`{name}` must be a dolfinx.fem.Function.")
        if function.x.array.dtype != np.float64:
            raise InputError(f"The {name} must hold float64, not {function.x.array.dtype}.")
        space = function.function_space
        if space.ufl_element().is_mixed or len(space.component()):
            raise InputError(
                f"The {name} must not be mixed, nor part of a larger Function."
                " For several fields, give the element a shape."
            )
        if kind_of(space) not in kinds:
            reason = ": nodal bounds on a field of higher degree would not hold between the nodes"
            raise InputError(
                f"The {name} must be {words}, not {space.ufl_element()}"
                f"{reason if space.ufl_element().degree > 1 else ''}."
            )
    if problem.control.function_space.mesh is not problem.state.function_space.mesh:
        raise InputError(
            "The control must live on the state's mesh, not on a submesh: give `control_measure`."
        )
    if problem.state is problem.control:
        raise InputError("`state` and `control` must be two different Functions.")


def _check_forms(problem: Problem) -> None:
    equation, objective = problem.equation, problem.objective
    if not isinstance(equation, ufl.Form) or len(equation.arguments()) != 1:
        raise InputError(
            "`equation` must be a form F with one test function, for F = 0."
            " Write the state's Function in it, not a TrialFunction."
        )
    if equation.arguments()[0].ufl_element() != problem.state.ufl_element():
        raise InputError("The test function of `equation` must come from the state's space.")
    if not depends_on(equation, [problem.state]):
        raise InputError("`equation` does not hold the state.")
    if problem.dirichlet_control is None and not depends_on(equation, [problem.control]):
        raise InputError("The control does not act on the equation.", ("control", "profile"))
    if objective is not None and (not isinstance(objective, ufl.Form) or objective.arguments()):
        raise InputError("`objective` must be a functional: a form without test functions.")
    for name in ("equation", "objective"):
        if (form := getattr(problem, name)) is not None:
            _check_integrals(form, name, problem.state.function_space.mesh)


def _check_integrals(form: ufl.Form, name: str, mesh: Any) -> None:
    fields = [*form.arguments(), *form.coefficients()] if form.integrals() else []
    domains = [field.ufl_function_space().ufl_domain() for field in fields]
    domains += [integral.ufl_domain() for integral in form.integrals()]
    if any(domain is not mesh.ufl_domain() for domain in domains):
        raise InputError(f"`{name}` holds a field or a measure of another mesh than the state's.")
    for integral in form.integrals():
        tag = integral.subdomain_id()
        if tag not in ("everywhere", "otherwise") and integral.subdomain_data() is None:
            raise InputError(f"`{name}` has a measure with the tag {tag} but no subdomain_data.")
    if mesh.comm.size > 1 and form.integrals_by_type("interior_facet"):
        ghosts = mesh.topology.index_map(mesh.topology.dim).num_ghosts
        if not anywhere(mesh.comm, ghosts > 0):
            raise InputError(
                f"`{name}` has an integral over dS. On several ranks that needs ghost cells:"
                " use GhostMode.shared_facet, and no `refine`."
            )


def _check_measures(problem: Problem) -> None:
    where = problem.control_measure
    if problem.dirichlet_control is not None and where is None:
        raise InputError("`dirichlet_control` needs a `control_measure`.")
    given = [("control_measure", measure) for measure in components(where)]
    for name, measure in [*given, ("state_measure", problem.state_measure)]:
        if measure is not None and not isinstance(measure, ufl.Measure):
            raise InputError(f"`{name}` must be a measure such as dx(1), ds(2) or ds((2, 3)).")


def _check_lists(problem: Problem) -> None:
    for name, kind in (("bcs", fem.DirichletBC), ("sensors", Sensors)):
        items = getattr(problem, name)
        if not isinstance(items, list | tuple) or not all(isinstance(x, kind) for x in items):
            raise InputError(f"`{name}` must be a list of {kind.__name__}.")
    states = problem.state.function_space._cpp_object
    for condition in problem.bcs:
        if not states.contains(condition._cpp_object.function_space):
            raise InputError("Each of `bcs` must be set on the state's space or a part of it.")


def _check_numbers(problem: Problem) -> None:
    for name in ("cost", "sparsity"):
        value = getattr(problem, name)
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"`{name}` must be a number, finite and not negative.")
    for name in ("penalty", "lavrentiev"):
        value = getattr(problem, name)
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"`{name}` must be a number, finite and positive.")
    if problem.mass not in ("lumped", "consistent"):
        raise InputError(f"`mass` must be lumped or consistent, not {problem.mass!r}.")
    _check_datum(problem, problem.reference, "`reference`", "control")


def _check_bounds(problem: Problem) -> None:
    for name in ("control", "state"):
        bounds = getattr(problem, f"{name}_bounds")
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise InputError(f"`{name}_bounds` must be a pair (lower, upper); either may be None.")
        for bound in bounds:
            _check_datum(problem, bound, f"a {name} bound", name)
    priced = problem.objective is not None and depends_on(problem.objective, [problem.control])
    sides = [part for bound in problem.control_bounds for part in components(bound)]
    open_ended = any(x is None or (isinstance(x, Real) and math.isinf(x)) for x in sides)
    if problem.cost == 0 and open_ended and not priced:
        raise InputError("`cost` may be 0 only with two finite control bounds.")


def _check_coefficients(problem: Problem) -> None:
    positive, stream = problem.positive, problem.stream
    if not isinstance(positive, dict) or not all(map(_is_ufl, positive.values())):
        raise InputError("`positive` must be a dict from names to UFL expressions.")
    if stream is None:
        return
    dim = problem.state.function_space.mesh.geometry.dim
    if not isinstance(stream, Stream) or getattr(stream.velocity, "ufl_shape", None) != (dim,):
        raise InputError(f"`stream` must be a pdectl.Stream whose velocity has {dim} components.")
    if not (isinstance(stream.diffusion, Real) or _is_ufl(stream.diffusion)):
        raise InputError("The diffusion of `stream` must be a number or a UFL expression.")
    if stream.stabilization not in ("auto", "none"):
        raise InputError("`stabilization` must be auto or none. For edges, give `upwind`.")


def _is_ufl(value: Any) -> bool:
    return isinstance(value, ufl.classes.Expr)


def _check_datum(problem: Problem, value: Any, what: str, name: str) -> None:
    """One scalar, or one for each component of the state or the control."""
    count = getattr(problem, name).function_space.dofmap.index_map_bs
    parts = components(value, count)
    if len(parts) != count:
        raise InputError(f"The {name} has {count} components, but {what} has {len(parts)}.")
    for part in parts:
        if isinstance(part, ufl.classes.Expr) and not part.ufl_shape:
            if depends_on(part, [problem.state, problem.control]):
                raise InputError(f"The state and the control must not appear in {what}.")
        elif part is not None and not isinstance(part, Real):
            raise InputError(
                f"{type(part).__name__} cannot be {what}: give a number, a Function or a UFL"
                " expression, or one for each component."
            )
