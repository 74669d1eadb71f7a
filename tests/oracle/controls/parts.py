"""A box that may be revolved, and a control on it."""

import casadi as ca
import numpy as np
from scipy import sparse

from oracle.box import Box, listed, to_casadi
from oracle.control import indicator


class Body(Box):
    def __init__(self, config):
        self.revolved, self._weighed = config["mesh"].get("axisymmetric"), set()
        super().__init__(config)

    def rule(self, where, at_vertices):
        rule = super().rule(where, at_vertices)
        if self.revolved and id(rule) not in self._weighed:
            self._weighed.add(id(rule))
            if at_vertices:
                gauss = self.rule(where, False)
                by_entity = indicator(gauss.entity, gauss.entity[-1] + 1).T
                shares = by_entity @ sparse.diags(gauss.weights) @ gauss.values
                rule.weights = np.ravel(shares.tocsr()[rule.entity, rule.node])
            else:
                rule.weights = rule.weights * 2 * np.pi * rule.points[:, 0]
        return rule

    def entities(self, rule):
        return getattr(rule.basis, "find", rule.basis.tind)[rule.entity]

    def within(self, rule, where):
        """Which of a rule's points belong to the region."""
        kind, on_facets = self.regions[listed(where)[0]][0], hasattr(rule.basis, "find")
        members = np.concatenate([self.regions[name][1] for name in listed(where)])
        if kind == "cells":
            return np.isin(rule.cell, members)
        return np.isin(self.entities(rule), members) & on_facets


class Control:
    """`values` has a column for each step."""

    def __init__(self, body, settings, steps):
        self.body, self.settings, self.name = body, settings, settings.get("name", "control")
        self.kind, self.where = settings.get("type", "source"), settings.get("where", "domain")
        self.space = "amplitude" if "points" in settings else settings.get("space", "nodal")
        self.rule = rule = body.rule(self.where, True)
        if "points" in settings:
            self.weights = np.ones(len(settings["points"]))
        else:
            self.weights = self.spread(rule).T @ rule.weights
            if settings.get("normalize"):
                self.weights = np.ones(len(self.weights))
        self.unknowns = ca.MX.sym(self.name, len(self.weights), 1 if self.steady else steps)
        self.values = ca.repmat(self.unknowns, 1, steps) if self.steady else self.unknowns

    @property
    def steady(self):
        return self.settings.get("steady", False)

    def spread(self, rule):
        """From the unknowns to a rule's points; zero outside the region."""
        if self.space == "amplitude":
            zones = [self.body.within(rule, zone) for zone in listed(self.where)]
            return sparse.csr_matrix(1.0 * np.array(zones).T)
        inside = sparse.diags(1.0 * self.body.within(rule, self.where))
        if self.space == "nodal":
            return inside @ rule.values[:, np.unique(self.rule.node)]
        own = np.unique(self.body.entities(self.rule))
        index = np.searchsorted(own, self.body.entities(rule)).clip(max=len(own) - 1)
        return inside @ indicator(index, len(own))

    def at(self, rule, step):
        outside = self.settings.get("reference", 0) if self.kind == "coefficient" else 0
        inside = to_casadi(self.spread(rule)) @ self.values[:, step]
        return inside + outside * ~self.body.within(rule, self.where)

    def loads(self, t):
        """From the unknowns to the nodes' sources."""
        if "points" in self.settings:
            return self.body.probes(list(self.settings["points"].values())).T
        rule = self.rule
        profile = rule.data(self.settings.get("profile", 1), t)
        loads = rule.matrix(rule.values, profile, self.spread(rule))
        totals = abs(np.ravel(loads.sum(axis=0)))
        return loads @ sparse.diags(1 / totals) if self.settings.get("normalize") else loads

    def stiffness(self):
        """On the sides of a box, the tangential gradient lacks the axis that is constant."""
        whole = 0
        for zone in listed(self.where):
            rule = self.body.rule(zone, False)
            for axis, gradient in enumerate(rule.gradients):
                if np.ptp(rule.points[:, axis]) > 1e-12:
                    own = gradient.toarray()[:, np.unique(self.rule.node)]
                    whole = whole + own.T @ (rule.weights[:, None] * own)
        return to_casadi(whole)
