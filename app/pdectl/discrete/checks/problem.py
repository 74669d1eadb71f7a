"""Refuse, by name, malformed forms, numbers and bounds."""

from __future__ import annotations

import math
from dataclasses import fields
from itertools import product
from numbers import Real
from typing import Any

import ufl
from dolfinx import fem

from pdectl.discrete.bounds import components
from pdectl.discrete.quantities.lumped import holds
from pdectl.discrete.space import kind_of, size_of
from pdectl.problem import Control, Problem, Quantity, Rate, Sensors, StateBounds, Stream, Time
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import anywhere
from pdectl_forms.lagrangian import depends_on

_OF_CONTROL = (
    "cost", "control_bounds", "control_measure", "reference", "sparsity", "dirichlet_control",
)  # fmt: skip
_OF_STATE = ("state_measure", "penalty", "lavrentiev")


def check_problem(problem: Problem) -> None:
    _check_kinds(problem)
    _check_forms(problem)
    _check_measures(problem)
    _check_lists(problem)
    _check_numbers(problem)
    _check_bounds(problem)
    _check_coefficients(problem)


def _check_kinds(problem: Problem) -> None:
    controls, own = problem.controls, isinstance(problem.control, Control | list | tuple)
    if len({control.name for control in controls}) < len(controls):
        raise InputError("Each Control needs a `name` of its own.")
    pair = problem.state_bounds
    listed = isinstance(pair, StateBounds) or (
        isinstance(pair, list | tuple) and all(isinstance(x, StateBounds) for x in pair)
    )
    if not listed:
        _check_pair(pair, "state_bounds")
    shadowed = _OF_CONTROL * own + _OF_STATE * listed
    for entry in fields(problem):
        value = getattr(problem, entry.name)
        if (
            entry.name in shadowed
            and value is not entry.default
            and repr(value) != repr(entry.default)
        ):
            kind = "Control" if entry.name in _OF_CONTROL else "StateBounds"
            raise InputError(f"`{entry.name}` has no effect beside a {kind}: give it to that.")


def _check_pair(bounds: Any, name: str) -> None:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"`{name}` must be a pair (lower, upper); either may be None.")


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
    measured = [each.of for each in problem.quantities.values() if isinstance(each, Quantity)]
    for control in (x for x in problem.controls if not x.lumped):
        if not (in_equation(problem, control) or holds(measured, control.function)):
            raise InputError(
                "The control does not act on the equation or on a quantity.",
                (*control.key, "profile"),
            )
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
    given = [("state_measure", entry.measure) for entry in problem.all_state_bounds]
    for control in problem.controls:
        if control.dirichlet is not None and control.measure is None:
            raise InputError("`dirichlet_control` needs a `control_measure`.")
        given += [("control_measure", measure) for measure in components(control.measure)]
    for name, measure in [*given, *(("walls", measure) for _, measure in problem.walls)]:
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
    for control in problem.controls:
        prices = {
            name: getattr(control, name) for name in ("cost", "sparsity", "smoothness", "variation")
        }
        for name, value in (prices | {"rate.cost": getattr(control.rate, "cost", 0)}).items():
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise InputError(f"`{name}` must be a number, finite and not negative.")
        _check_datum(problem, control.reference, "`reference`", control.function)
        _check_control(problem, control)
    for entry, name in product(problem.all_state_bounds, ("penalty", "lavrentiev")):
        value = getattr(entry, name)
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"`{name}` must be a number, finite and positive.")
    if problem.mass not in ("lumped", "consistent"):
        raise InputError(f"`mass` must be lumped or consistent, not {problem.mass!r}.")


def _check_control(problem: Problem, control: Control) -> None:
    kind, rate = kind_of(control.function.function_space), control.rate
    if control.smoothness and kind in ("cellwise", "real"):
        raise InputError("`smoothness` needs a control that is continuous.")
    if control.totals and kind != "real":
        raise InputError("`totals` needs a control whose space is real.")
    if rate is None:
        return
    if not isinstance(rate, Rate) or problem.time is None or control.steady:
        raise InputError("`rate` must be a pdectl.Rate, of a control that changes with time.")
    _check_pair(rate.bounds, "Rate.bounds")
    for value in (*rate.bounds, rate.start):
        _check_datum(problem, value, "a bound or the start of `rate`", control.function)


def _check_bounds(problem: Problem) -> None:
    for entry in problem.all_state_bounds:
        if entry.at_end and problem.time is None:
            raise InputError("State bounds are `at_end`, but the Problem has no `time`.")
        for bound in (entry.lower, entry.upper):
            _check_datum(problem, bound, "a state bound", problem.state)
        if entry.of is None:
            continue
        if not _is_ufl(entry.of) or any(
            len(components(x)) > 1 for x in (entry.of, entry.lower, entry.upper)
        ):
            raise InputError(
                "The `of` of StateBounds must be a scalar UFL expression, with scalar bounds."
            )
        if entry.lavrentiev is not None:
            raise InputError(
                "bounds a field itself, not a formula; use `penalty`", (*entry.key, "lavrentiev")
            )
    for control in problem.controls:
        _check_pair(control.bounds, "control_bounds")
        function, objective = control.function, problem.objective
        for bound in control.bounds:
            _check_datum(problem, bound, "a control bound", function)
        priced = control.smoothness or control.variation
        priced = priced or (objective is not None and depends_on(objective, [function]))
        sides = [part for bound in control.bounds for part in components(bound)]
        open_ended = any(x is None or (isinstance(x, Real) and math.isinf(x)) for x in sides)
        few = kind_of(function.function_space) == "real"
        if control.cost == 0 and open_ended and not (priced or few):
            raise InputError(
                "`cost` may be 0 only with two finite control bounds, `smoothness` or a real space."
            )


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


def _check_datum(problem: Problem, value: Any, what: str, function: Any) -> None:
    """One scalar, or one for each component of the state or the control."""
    name = "state" if function is problem.state else "control"
    count = size_of(function.function_space)
    parts = components(value, count)
    if len(parts) != count:
        raise InputError(f"The {name} has {count} components, but {what} has {len(parts)}.")
    for part in parts:
        if isinstance(part, ufl.classes.Expr) and not part.ufl_shape:
            if depends_on(part, problem.unknowns):
                raise InputError(f"The state and the control must not appear in {what}.")
        elif part is not None and not isinstance(part, Real):
            raise InputError(
                f"{type(part).__name__} cannot be {what}: give a number, a Function or a UFL"
                " expression, or one for each component."
            )


def in_equation(problem: Problem, control: Control) -> bool:
    """Whether the control stands in the PDE, its walls or its initial state."""
    time = problem.time if isinstance(problem.time, Time) else Time(1, 1)
    terms = [problem.equation, *components(time.capacity), *(value for value, _ in problem.walls)]
    terms += [contact.conductance for contact in problem.contacts]
    terms += components(time.initial) * control.steady
    return control.dirichlet is not None or holds(terms, control.function)
