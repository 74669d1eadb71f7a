"""The control's unknowns: where they act, what they cost and what bounds them."""

import numpy as np
from scipy import sparse

from oracle.box import listed


def indicator(columns, count):
    rows = np.arange(len(columns))
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (len(rows), count))


def tightest(settings, values_of, owners, count):
    """Lower and upper bounds of `count` unknowns, from values at the points that each one owns."""
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(lower, owners, values_of(settings.get("lower", -np.inf)))
    np.minimum.at(upper, owners, values_of(settings.get("upper", np.inf)))
    return lower, upper


class Control:
    """The unknowns on one region. Amplitudes are one of these for each of their regions."""

    def __init__(self, box, settings, where, lumped):
        self.box, self.settings, self.where = box, settings, where
        self.on_cells = box.regions[listed(where)[0]][0] == "cells"
        self.space = settings.get("space", "nodal")
        self.rule, self.vertices = box.rule(where, lumped), box.rule(where, True)
        self.nodes, node_owners = np.unique(self.vertices.node, return_inverse=True)
        # `owners` is the unknown behind each vertex; `values` gives the control at rule points.
        if self.space == "nodal":
            self.owners, self.size = node_owners, len(self.nodes)
            self.values = self.rule.values[:, self.nodes]
        elif self.space == "cellwise":
            self.owners, self.size = self.vertices.entity, self.vertices.entity[-1] + 1
            self.values = indicator(self.rule.entity, self.size)
        else:
            self.owners, self.size = 0 * node_owners, 1
            self.values = indicator(0 * self.rule.entity, 1)
        self.weights = np.bincount(self.owners, self.vertices.weights)

    @classmethod
    def parts(cls, box, settings, lumped):
        where = settings.get("where", "domain")
        regions = listed(where) if settings.get("space") == "amplitude" else [where]
        return [cls(box, settings, region, lumped) for region in regions]

    def at_vertices(self, datum, t):
        """A cellwise control sees its data at midpoints."""
        rule = self.vertices
        if self.space == "cellwise":
            return self.box.data(datum, rule.entity_means(rule.points)[rule.entity], rule.cell, t)
        return rule.data(datum, t)

    def bounds(self, t):
        return tightest(self.settings, lambda d: self.at_vertices(d, t), self.owners, self.size)

    def reference(self, t):
        """Its values at the rule's points."""
        return self.rule.data(self.settings.get("reference", 0), t)

    def source(self, t, streamlined=False):
        """The matrix of ∫ profile · control · test."""
        rule, values = self.rule, self.values
        if streamlined and self.space == "amplitude" and self.on_cells:
            rule = self.box.rule(self.where, False)
            values = indicator(0 * rule.entity, 1)
        return rule.matrix(rule.values, rule.data(self.settings.get("profile", 1), t), values)

    def trace(self, t):
        """The matrix of profile · control at the region's nodes."""
        _, first = np.unique(self.vertices.node, return_index=True)
        profile = self.vertices.data(self.settings.get("profile", 1), t)[first]
        shape = (len(self.box.points), self.size)
        return sparse.csr_matrix((profile, (self.nodes, self.owners[first])), shape)
