"""One patch for all the ways between held states and their distant controls, shared by the ranks.

Such patches must overlap by the length of a way. Small ones would hold each node ten times over.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.patches.cover import Cover, Seeds, clusters
from pdectl.runtime.parallel import Array, summed

ACROSS = 0.5
"""The ranks' patches overlap by this share of the layers that hold the balls."""
SIMILAR, STRAY = (0.5, 1.25), 0.02
"""A region is kept while its seeds change in number within these factors, and few lie outside."""


class Region(Cover):
    """The union of the seeds' balls. A rank changes its own nodes, and solves beyond them."""

    def __init__(self, graph: Matrix, places: Array, seeds: Seeds) -> None:
        from scipy.spatial import KDTree

        self.comm, self.owned = graph.comm, len(places)
        self._choose_near(graph, seeds.nodes, seeds.layers)
        points = self.gather(places)
        centres, cores, example = clusters(seeds.points, seeds.shape.side)
        marks, own = np.zeros((len(points), 2)), np.zeros((self.owned, 2))
        if len(centres):
            distances, nearest = KDTree(centres, balanced_tree=False).query(points)
            beyond = distances - (cores + seeds.shape.core[example])[nearest]
            marks[:, 0], marks[:, 1] = beyond <= 0, beyond <= seeds.shape.overlap[example][nearest]
        self.add_to(own, marks)
        self._changes = own[:, 0] > 0

        self._choose_near(graph, np.flatnonzero(self._changes), round(ACROSS * seeds.layers))
        members, core = np.flatnonzero(self.gather(own[:, 1])), np.zeros(len(self.nodes), bool)
        core[self._mine] = self._changes[self._local]
        self._list(np.unique([0, len(members)]), members, core[members])
        self._seeds = summed(self.comm, len(seeds.nodes))
        self._tree = KDTree(self.gather(places), balanced_tree=False, compact_nodes=False)

    def serves(self, seeds: Seeds) -> bool:
        """Whether these are about the seeds that it was made for."""
        number, missed = summed(
            self.comm, np.array([len(seeds.nodes), np.sum(~self._changes[seeds.nodes])])
        )
        return bool(missed <= STRAY * number and SIMILAR[0] <= number / self._seeds <= SIMILAR[1])

    def outside(self, patches: Array, points: Array) -> Array:
        return np.asarray(self._tree.query(points)[0] > 0)
