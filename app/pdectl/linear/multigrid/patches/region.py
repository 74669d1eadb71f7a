"""One patch for all the ways between held states and their distant controls, shared by the ranks.

Such patches must overlap by the length of a way. Small ones would hold each node ten times over.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.patches.cover import Cover, Seeds, clusters
from pdectl.parallel import Array


class Region(Cover):
    """The union of the seeds' balls. A rank changes its own nodes, and solves some layers further."""

    def __init__(self, graph: Matrix, places: Array, seeds: Seeds) -> None:
        from scipy.spatial import KDTree

        assert seeds.layers is not None
        self.comm, self._owned = graph.comm, len(places)
        self._choose_near(graph, seeds.nodes, seeds.layers)
        points = self.gather(places)
        centres, cores, example = clusters(seeds.points, seeds.shape.side)
        marks, own = np.zeros((len(points), 2)), np.zeros((self._owned, 2))
        if len(centres):
            distances, nearest = KDTree(centres, balanced_tree=False).query(points)
            beyond = distances - (cores + seeds.shape.core[example])[nearest]
            marks[:, 0], marks[:, 1] = beyond <= 0, beyond <= seeds.shape.overlap[example][nearest]
        self.add_to(own, marks)
        self.changes = own[:, 0] > 0
        """Whether each of this rank's nodes is in the core."""

        self._choose_near(graph, np.flatnonzero(self.changes), seeds.layers)
        members, core = np.flatnonzero(self.gather(own[:, 1])), np.zeros(len(self.nodes), bool)
        core[self._mine] = self.changes[self._local]
        self._list(np.unique([0, len(members)]), members, core[members])
        self.points = self.gather(places)
        self._tree = KDTree(self.points, balanced_tree=False, compact_nodes=False)

    def outside(self, patches: Array, points: Array) -> Array:
        return np.asarray(self._tree.query(points)[0] > 0)
