"""The state's error at the nodes, by defect correction.

With the bubbles e added, the state y leaves a residual in the continuous equation, tested with the
hat functions. One solve with the discrete operator turns that into the change of y.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pdectl.assess.accuracy.integrand import Slot
from pdectl.assess.accuracy.rules import Points, Rule
from pdectl.discrete.discretize import Discretization
from pdectl.runtime.parallel import Array


class Defect:
    """It is gathered at one step at a time, which stands for some."""

    def __init__(self, discretization: Discretization) -> None:
        self._states = states = discretization.states
        self.lines, self.means, self.peaks = np.zeros((3, states.size, discretization.steps))
        """The defect for each unit of time; the bubbles' mean around each node; and how much
        nearer to a bound the state comes beside it."""
        self._loads = np.zeros((len(states.grid.points), states.components))
        self._slopes: list[tuple[Rule, Array, dict[tuple[Slot, ...], Array]]] = []

    def add(self, at: Points, terms: dict[tuple[Slot, ...], Any], factor: float = 1.0) -> None:
        """Terms in one test function."""
        sized = {slots: factor * values * at.sizes for slots, values in terms.items()}
        self._test(at.rule, at.cells, sized)

    def couple(self, at: Points, terms: dict[tuple[Slot, ...], Any]) -> None:
        """Terms in a test function and a change of the state, which wait for the bubbles."""
        sized = {slots: values * at.sizes for slots, values in terms.items()}
        self._slopes.append((at.rule, at.cells, sized))

    def close(self, steps: Array, bubbles: Array, of_cell: Array, stabilising: Any) -> None:
        """Enter the step's defect for all that it stands for.

        Args:
            bubbles: (local edges, components).
            of_cell: Each cell's edges.
            stabilising: What the discrete equation has beside its forms.
        """
        for rule, cells, terms in self._slopes:
            weights, tested = bubbles[of_cell[cells].T], dict[tuple[Slot, ...], Any]()
            changes = {(k, d): rule.bubbles[d] @ weights[..., k] for k, d in {x[1] for x in terms}}
            for (test, trial), values in terms.items():
                tested[test,] = tested.get((test,), 0.0) + values * changes[trial]
            self._test(rule, cells, tested)
        states = self._states
        local = np.zeros((states.local // states.components, states.components))
        known = states.dof_of_node < len(local)
        local[states.dof_of_node[known]] = self._loads[known]
        self.lines[:, steps] = (states.collect(local.ravel()) - stabilising)[:, None]
        self._loads[:], self._slopes = 0.0, []

    def _test(self, rule: Rule, cells: Array, terms: dict[tuple[Slot, ...], Array]) -> None:
        loads: dict[int, Any] = {}
        for ((component, derivative),), values in terms.items():
            table = rule.hats[derivative].T * rule.weights
            table = table if len(values) > 1 else table.sum(axis=1, keepdims=True)
            loads[component] = loads.get(component, 0.0) + table @ values
        for component, load in loads.items():
            np.add.at(
                self._loads[:, component], self._states.grid.cells[cells].T.ravel(), load.ravel()
            )
