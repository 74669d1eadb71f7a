"""Any method, on one case that stands for all, where the cases differ in their loads alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pdectl.algebra import Block
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import FORCING
from pdectl.methods.run import Method, Outcome, Run, Start
from pdectl.program import Program
from pdectl.program.cases.envelope import Envelope, differ_in_loads
from pdectl.program.cases.model import JointModel
from pdectl.runtime.parallel import Array, anywhere


def enveloped(method: Method, run_for: Callable[[Program], Run]) -> Method:
    """``run_for`` gives a run with the solvers for a program of one case."""

    def together(program: Program, start: Start, run: Run) -> Outcome:
        if not (isinstance(program.model, JointModel) and differ_in_loads(program)):
            return method(program, start, run)
        first = program.model.programs[0]
        states = run_for(first).states

        def solve(A: Block, load: Array, transposed: bool) -> Array:
            assert states is not None
            terms, tolerance = first.nodes.norms(load), FORCING * run.tolerance
            return states.sweep(A, load, terms, tolerance, transposed=transposed)

        envelope = Envelope(program, solve)
        if anywhere(program.comm, envelope.program.bounds.lower > envelope.program.bounds.upper):
            return method(program, start, run)  # It proves which cases conflict.
        own = run_for(envelope.program)
        own.tolerance, own.feasibility, own.max_steps = (
            run.tolerance,
            run.feasibility,
            run.max_steps,
        )
        own.steps, own.history, own.path, own.states = run.steps, run.history, run.path, states
        own.save = lambda x: run.save(replace(x, iterate=envelope.widened(x.iterate, exact=False)))
        found = method(
            envelope.program,
            replace(start, iterate=envelope.narrowed(start.iterate), basis=None),
            own,
        )
        run.steps, run.linear_iterations = own.steps, run.linear_iterations + own.linear_iterations
        point = Point(program, envelope.widened(found.point.iterate, exact=True))
        if found.status == "converged" and not run.accepts(point):  # All cases count in the sizes.
            return method(program, Start(point.iterate, True, found.gamma), run)
        run.plan.parts, run.plan.levels = own.plan.parts, own.plan.levels
        run.plan.decide("cases", "envelope", "they differ only in their loads and targets")
        return replace(found, point=point, minimum=True)

    return together
