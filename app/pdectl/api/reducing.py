"""``reduce``: a config's equation as a small state-space model."""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pdectl import config
from pdectl.algebra.matrix import picking
from pdectl.algebra.spacetime import in_time
from pdectl.api.entry import located
from pdectl.discrete.trajectory import Trajectory
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.driver.threads import one_thread
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.petsc.options import users_options
from pdectl.results.files import set_aside, write_durably, writing
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, Comm, dot, total
from pdectl.statespace.descriptor import descriptor
from pdectl.statespace.projection import StateSpace, projected
from pdectl.statespace.truncation import truncated

FINEST = 1e-7
"""The least tolerance that rounding allows."""
TRUTH = 1e-3
"""The model that the errors are measured against has this share of the tolerance."""
SETTLED = 5.0
"""So many of the longest time constants."""
FILES = "model.npz", "model.mat"


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """ẋ = A x + B u,  y = C x + D u,  x(0) = x0,  in the config's units."""

    matrices: StateSpace
    inputs: list[str]
    outputs: list[str]
    errors: Array
    """Of each output, relative to its range."""
    times: Array
    loads: Array
    """(loads, times): the values of the last inputs."""
    left_out: list[str]
    """The quantities that are no outputs."""

    def write(self, directory: Path) -> Path | None:
        """Write model.npz and model.mat. Returns where earlier ones were moved. Not collective."""
        from scipy.io import savemat

        numbers = self.matrices._asdict() | {
            "errors": self.errors,
            "times": self.times,
            "loads": self.loads,
        }
        names = {"inputs": self.inputs, "outputs": self.outputs}
        npz, mat, paths = io.BytesIO(), io.BytesIO(), [directory / name for name in FILES]
        np.savez(
            npz, allow_pickle=False, **numbers, **{key: np.array(x) for key, x in names.items()}
        )
        savemat(
            mat, numbers | {key: np.array(x, object) for key, x in names.items()}, oned_as="column"
        )
        with writing(directory):
            directory.mkdir(parents=True, exist_ok=True)
            earlier = [path for path in paths if path.exists()]
            shelf = set_aside(*earlier) if earlier else None
            for path, content in zip(paths, (npz, mat), strict=True):
                write_durably(path, content.getvalue())
        return shelf


@one_thread()
def reduce(case: config.Case, tolerance: float = 1e-3, comm: Comm = MPI.COMM_WORLD) -> ReducedModel:
    """Reduce a linear equation with amplitudes to a few states. Collective.

    Args:
        tolerance: The largest error of each output, relative to its range.
    """
    if not FINEST <= tolerance < 1:
        raise InputError(f"The tolerance must be from {FINEST:g} to below 1, not {tolerance:g}.")
    with located(case), users_options(case.settings.solver.petsc, comm):
        if case.settings.cases or case.settings.uncertain:
            name = "cases" if case.settings.cases else "uncertain"
            raise InputError(f"a model is that of one case; add --set {name}=null", (name,))
        if case.settings.time is None:
            raise InputError(
                "A reduced model needs `time`: its end and steps say which rates count."
            )
        hierarchy = ConfigHierarchy(case, comm, lambda note: None)
        trajectory, requested = hierarchy.finest, hierarchy.requested()
        assert isinstance(trajectory, Trajectory)
        assert requested.subjects is not None
        program, time, read = trajectory.program, trajectory.time, requested.at_probes
        probes = {
            f"probe_{k + 1}": picking(comm, np.array([k])[: read.rows], read.rows).times(read)
            for k in range(len(requested.probes))
            if read
        }
        system = descriptor(trajectory, probes, max(TRUTH * tolerance, FINEST))
        A = program.model.linearize(program.guess.state, program.guess.control).A
        diffusing = total(comm, system.M.lumped()) / dot(
            comm, trajectory.rate(), trajectory.volumes
        )
        step, longest = float(np.median(time.lengths)), max(time.end, diffusing)
        states = StateSolver(trajectory.layout(hierarchy.prolongations()))
        stiffness, rates = in_time(A.matrix).terms[0].blocks.at(0), (1 / longest, 1 / step)
        model, outputs = projected(
            comm, system, stiffness, states.inverse, rates, TRUTH * tolerance
        )
        if not outputs:
            message = "A reduced model needs an output: a probe, or a quantity that is linear."
            raise InputError(message, ("output", "probes"))
    inputs: list[str] = []
    for control in requested.subjects.controls:
        inputs += [f"{control.name}_{zone}" if zone in inputs else zone for zone in control.zones]
    loads = 1.0 * (np.arange(model.B.shape[1]) == len(inputs))
    inputs += ["load", *(f"load_{k}" for k in range(1, len(system.signals)))]
    decay = -np.linalg.eigvals(model.A).real.max(initial=-np.inf)
    settled = max(time.end, SETTLED / decay if decay * longest > TRUTH else 0.0)
    small, errors = comm.bcast(truncated(model, loads, (step, time.end, settled), tolerance / 2))
    left_out = [name for name in trajectory.problem.quantities if name not in outputs]
    return ReducedModel(
        small, inputs, outputs, errors, time.running_times, system.signals, left_out
    )
