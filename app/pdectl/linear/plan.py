"""The choice of the linear solver's parts, from the problem alone. ``auto.py`` adapts them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdectl.algebra import Block
from pdectl.linear.elimination.assembled import differentiates
from pdectl.linear.elimination.lumping import lumped_action
from pdectl.linear.low_rank.few_controls import has_few_controls
from pdectl.linear.low_rank.few_readings import few_readings, sees_few_nodes
from pdectl.linear.low_rank.pde_solves import factorizes
from pdectl.linear.multigrid.coarsening import spatial
from pdectl.linear.multigrid.patches.survey import Survey
from pdectl.linear.system import KKT, Layout
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import anywhere, count, summed, total

CHEAP = {1: 1000, 2: 600, 3: 400}
"""Up to this many states, by dimension, a factorisation beats setting up multigrid."""
CANCELLING = 0.5
"""A block is like a derivative, not a mass, if its row sums keep less than this share."""
LUMPED = "diagonal", "lumped", "along-time"
"""The eliminations that leave only diagonals beside A."""
SPREADING = "each control acts on several nodes"


def choose(system: KKT, layout: Layout, solver: str) -> None:
    """Complete the layout's plan for a mesh's first Newton system. What it has already stays.

    Args:
        solver: The linear solver's name. Only ``auto`` and ``multigrid`` factorise anything.
    """
    plan = layout.plan
    if solver == "auto" and not plan.parts.keys() - {"method"} and is_small(layout):
        return plan.decide(
            "linear", "direct", "the mesh is so small that a factorisation is faster"
        )
    if solver == "direct":
        return None
    if solver == "auto":
        plan.decide("linear", solver := "multigrid", "its cost grows only as the unknowns do")
    multigrid = solver == "multigrid"
    few = layout.amplitudes or sees_few_nodes(layout)
    direct = multigrid and few and factorizes(system.A, layout)
    candidates = _eliminations(system, layout, multigrid=multigrid, few=few, direct=direct)
    if not plan["elimination"]:
        plan.decide("elimination", *next((name, why) for name, why in candidates if why))
    elif plan["elimination"] not in (possible := dict(candidates)):
        message = (
            f"cannot be `{plan['elimination']}` for this problem; it takes {', '.join(possible)}"
        )
        raise InputError(message, ("solver", "linear", "elimination"))
    if plan["elimination"].startswith("few") and direct:
        return plan.decide("equation", "direct", "its cross-section is small enough to factorise")
    lumped = plan["elimination"] in LUMPED
    spreads = multigrid and lumped and layout.steps and _spreads(system, layout)
    if multigrid and lumped and layout.steps and _acts_from_afar(system, layout):
        plan.propose("time", "steps", "the controls lie apart from a target or a bound")
    elif spreads and _steps_suffice(system, layout, SPREADING):
        plan.propose("time", "steps", SPREADING)
    return choose_multigrid(system.A, layout) if multigrid else None


def choose_multigrid(A: Block, layout: Layout) -> None:
    """Complete the layout's plan with the parts of a multigrid cycle for this operator."""
    plan, propose = layout.plan, layout.plan.propose
    if layout.prolongations or any(field.prolongations for field in layout.fields):
        propose("transfers", "geometric", "there are coarser meshes; GAMG goes on below them")
    propose("transfers", "gamg", "there is no coarser mesh")
    propose("cycle", "W", "its rate does not depend on the number of levels")
    if plan["elimination"] == "assembled":
        plan.decide("smoother", "patches", "an assembled system couples each node's neighbours")
        if not (layout.steps or layout.fields):
            propose("coarse", "dissection", "each further level would cost iterations")
    elif layout.hats:
        plan.decide("smoother", "patches", "a multiplier has no pivot of its own")
    elif not layout.steps:
        propose("smoother", "compiled", "each node's fields form a small block")
    elif _survey(A, layout).stiff or plan["patches"] not in ("", "none"):
        propose("time", "steps", "patches in space need one step at a time")
    else:
        propose("time", "lines", "a node's line in time is solved exactly, whatever the step")
    if plan["time"] == "steps":
        plan.decide("coarse", "dissection", "the steps share its order of elimination")
    propose("coarse", "lu", "the last level is tiny")


def is_small(layout: Layout) -> bool:
    """Whether a factorisation beats setting up multigrid."""
    return not layout.steps and summed(layout.comm, len(layout.program.fixed)) <= CHEAP[layout.dim]


def _eliminations(
    system: KKT, layout: Layout, *, multigrid: bool, few: bool, direct: bool
) -> Iterator[tuple[str, str]]:
    """The possible ones, the best first. Each has the reason to take it, if there is one."""
    if few and _solves_with_A(layout, direct=direct):
        if has_few_controls(system, layout, direct=direct):
            yield "few-controls", "their dense reduced Hessian is small"
        if system.N is None and few_readings(layout, direct=direct):
            yield "few-readings", "the objective and the bounds see few numbers of the state"
    if multigrid and _lumps_well(system, layout):
        yield "consistent" if layout.hats else "lumped", "the masses are near their row sums"
    if not layout.plain:
        why = "lumping misrepresents these elements"
        yield "assembled" if multigrid else "consistent", why
    if multigrid:
        if anywhere(system.comm, layout.ramps().size > 0):
            yield (
                "along-time",
                "a rate ties each step to the next" * _chains_suffice(system, layout),
            )
        why = _why_lumping_misleads(system, layout)
        if _is_smooth_source(system, layout):
            sweeps = not (layout.program.holds_states or _survey(system.A, layout).thin)
            yield "third-field", why * sweeps
        yield "assembled", why * (not _steps_suffice(system, layout, why))
    if multigrid and system.R.matrix is not None and layout.components == 1:
        yield "lumped", "the control's mass is not diagonal, but near it"
    yield "diagonal", "the control's Hessian is diagonal, or near it"


def _solves_with_A(layout: Layout, *, direct: bool) -> bool:
    """Whether the equation can be solved by itself."""
    if layout.hats and (layout.steps or not direct):  # Only a factorisation takes such an A.
        return False
    gauge = layout.program.gauge
    return not (gauge and anywhere(layout.comm, gauge.on_H != 0))  # A would be singular.


def _lumps_well(system: KKT, layout: Layout) -> bool:
    """Whether a scalar field or a flow has nothing but consistent masses beside its operator."""
    program = layout.program
    if layout.steps or system.N is not None or system.R.matrix is None:
        return False
    single = not layout.fields and layout.components == 1
    flow = len(layout.fields) == 2 and layout.hats is not None and not program.holds_states
    nodal = len(program.bounds.blocks) == 1 and lumped_action(system.B) is not system.B
    return (single or flow) and nodal and _why_lumping_misleads(system, layout) in ("", SPREADING)


def _why_lumping_misleads(system: KKT, layout: Layout) -> str:
    """It does not for masses, unless a bound holds the state: then every mode of B matters."""
    program, comm, B = layout.program, system.comm, system.B
    hessian = program.model.hessian(program.guess, convex=True)
    for block, name in ((hessian.H, "the state"), (system.R, "the control")):
        if block.matrix is not None:
            kept = total(comm, np.abs(block.matrix @ np.ones(block.matrix.columns)))
            if kept < CANCELLING * total(comm, block.matrix.row_sums):
                return f"a derivative of {name} has a price"
    if layout.components > 1 and program.bounded:
        return "a lumped bound would hold the state's rotations too"
    if differentiates(B) and not (B.pointwise and system.R.matrix is None):
        return "the control acts through a derivative"
    return SPREADING * _spreads(system, layout)


def _spreads(system: KKT, layout: Layout) -> bool:
    """Whether it matters that each control acts on several nodes."""
    pointwise = system.B.pointwise and system.R.matrix is None
    return not pointwise and (layout.program.bounded or layout.amplitudes)


def _steps_suffice(system: KKT, layout: Layout, why: str) -> bool:
    """Whether sweeps over the steps beat patches that hold them all, though they lump."""
    varying = all(block.steps > 1 for block in layout.program.control.blocks)
    if not varying or layout.amplitudes or layout.components > 1 or differentiates(system.B):
        return False
    if anywhere(system.comm, layout.ramps().size > 0):
        return False
    return why == SPREADING or _acts_from_afar(system, layout)


def _chains_suffice(system: KKT, layout: Layout) -> bool:
    """Chains are exact for a lumped source. Otherwise a third field serves one nodal control."""
    comm, ramps, tied = system.comm, layout.ramps(), layout.crosswise
    if anywhere(comm, np.delete(tied, layout.numbers())):
        return False
    if system.B.pointwise and not anywhere(comm, tied):
        return True
    nodes = layout.control_nodes()
    others = nodes is None or anywhere(comm, nodes.column_sums[ramps] == 0)
    return others and not layout.amplitudes and not differentiates(system.B)


def _is_smooth_source(system: KKT, layout: Layout) -> bool:
    """Whether the control is one nodal source, and R the only block that is not diagonal."""
    if layout.steps or layout.components > 1 or not layout.plain:
        return False
    if system.R.matrix is None or system.H.matrix or system.N or not system.B.pointwise:
        return False
    nodes = layout.control_nodes()
    return nodes is not None and not anywhere(system.comm, nodes.column_sums == 0)


def _acts_from_afar(system: KKT, layout: Layout) -> bool:
    """Whether most nodes that the controls act on have no target; or no bound, if some have."""
    program, comm = layout.program, layout.comm
    acted, observed, bounded = (
        (x != 0).reshape(-1, program.steps).any(axis=1)
        for x in (
            system.B.row_sums,
            program.observation,
            program.bounds.on_nodes(program.bounds.weights),
        )
    )
    present = (nodes for nodes in (observed, bounded) if anywhere(comm, nodes))
    return any(2 * count(comm, acted & nodes) < count(comm, acted) for nodes in present)


def _survey(A: Block, layout: Layout) -> Survey:
    assert A.matrix is not None
    return Survey(spatial(A.matrix), layout.places())
