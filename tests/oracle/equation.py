"""The left side of the PDE minus its source, at one time, without the control."""

import casadi as ca
import numpy as np
import skfem
from scipy import sparse

from oracle.box import Rule, to_casadi


def pde_residual(box, config, lumped, t, state, rate):
    """One row for each node. `rate` is ∂state/∂t, or None for a stationary problem."""
    pde = config.get("pde", {})
    gauss, cells = box.rule("domain", False), box.rule("domain", lumped)
    conditions = config.get("boundary_conditions", [])
    fluxes = [(box.rule(c["where"], lumped), c) for c in conditions if "dirichlet" not in c]

    def mass(rule, datum):
        return rule.matrix(rule.values, rule.data(datum, t), rule.values)

    def load(rule, values):
        return rule.symbolic_values.T @ (ca.DM(rule.weights) * values)

    supply = gauss if is_streamlined(box, config, t) else cells
    residual = -load(supply, supply.data(pde.get("source", 0), t))
    linear = mass(cells, pde.get("reaction", 0))
    for rule, flux in fluxes:
        linear += mass(rule, flux.get("robin", 0))
        inflow = rule.data(flux.get("robin", 0), t) * rule.data(flux.get("ambient", 0), t)
        residual -= load(rule, inflow + rule.data(flux.get("neumann", 0), t))
    for rule, terms in [(cells, pde), *fluxes]:
        if "nonlinearity" in terms:
            at_points = rule.symbolic_values @ state
            residual += load(rule, rule.data(terms["nonlinearity"], t, at_points))

    diffusion = pde.get("diffusion", 1)
    for (i, j), entry in diffusion_entries(diffusion, box.dim).items():
        test, trial = gauss.gradients[i], gauss.gradients[j]
        if "state" in str(entry):
            coefficient = gauss.weights * gauss.data(entry, t, gauss.symbolic_values @ state)
            residual += to_casadi(test.T) @ (coefficient * (to_casadi(trial) @ state))
        else:
            linear += gauss.matrix(test, gauss.data(entry, t), trial)

    if "convection" in pde:
        parts = zip(pde["convection"], gauss.gradients, strict=True)
        convection = sum(gauss.matrix(gauss.values, gauss.data(b, t), grad) for b, grad in parts)
        kind = config.get("discretization", {}).get("stabilization", "auto")
        if kind != "none" and largest_peclet(box, diffusion, pde["convection"], t) >= 1:
            if kind == "upwind":
                linear += artificial_diffusion(convection, linear)
            else:
                linear += streamline_diffusion(box, diffusion, pde["convection"], t)
        linear += convection
    if rate is not None:
        residual += to_casadi(mass(cells, pde.get("capacity", 1))) @ rate
    return residual + to_casadi(linear) @ state


def is_streamlined(box, config, t):
    """Then sources and amplitudes on cells are Galerkin integrals."""
    pde, settings = config.get("pde", {}), config.get("discretization", {})
    if "convection" not in pde or settings.get("stabilization", "auto") != "auto":
        return False
    fast = largest_peclet(box, pde.get("diffusion", 1), pde["convection"], t) >= 1
    return fast and settings.get("data") != "nodal"


def diffusion_entries(diffusion, dim):
    if isinstance(diffusion, list):
        return {(i, j): diffusion[i][j] for i, j in np.ndindex(dim, dim)}
    return {(i, i): diffusion for i in range(dim)}


def largest_peclet(box, diffusion, convection, t):
    vertices = box.points[box.mesh.t]
    midpoints, cells = vertices.mean(axis=0), np.arange(box.mesh.nelements)
    diameter = np.linalg.norm(vertices[:, None] - vertices, axis=-1).max(axis=(0, 1))
    speed = np.linalg.norm([box.data(b, midpoints, cells, t) for b in convection], axis=0)
    tensor = np.zeros((len(cells), box.dim, box.dim))
    for (i, j), entry in diffusion_entries(diffusion, box.dim).items():
        tensor[:, i, j] = box.data(entry, midpoints, cells, t)
    return (speed * diameter / (2 * np.linalg.eigvalsh(tensor)[:, 0])).max()


def streamline_diffusion(box, diffusion, convection, t):
    """max(0, |b| h / 2 − the diffusion along b), with h the longest chord of the cell along b."""
    mesh = box.mesh
    simplex = mesh.refdom.nnodes == box.dim + 1
    points, weights = skfem.quadrature.get_quadrature(mesh.refdom, 3)
    if simplex:
        points, weights = mesh.refdom.p.mean(axis=1, keepdims=True), weights.sum(keepdims=True)
    basis = skfem.Basis(
        mesh, mesh.elem(), quadrature=(points, weights), elements=np.arange(mesh.nelements)
    )
    rule = Rule(box, basis, False)
    velocity = np.array([rule.data(b, t) for b in convection])
    speed = np.linalg.norm(velocity, axis=0)
    unit = velocity / np.where(speed > 0, speed, np.inf)
    along = sum(sparse.diags(e) @ grad for e, grad in zip(unit, rule.gradients, strict=True))
    sides = np.ptp(box.points[mesh.t[:, 0]], axis=0)
    per_length = (
        np.ravel(abs(along).sum(axis=1)) / 2 if simplex else abs(unit.T / sides).max(axis=1)
    )
    entries = diffusion_entries(diffusion, box.dim).items()
    given = sum(unit[i] * unit[j] * rule.data(entry, t) for (i, j), entry in entries)
    return rule.matrix(along, np.maximum(speed / (2 * per_length + 1e-300) - given, 0), along)


def artificial_diffusion(convection, rest):
    """The graph Laplacian of d_ij = max(0, c_ij + min(k_ij, 0), c_ji + min(k_ji, 0))."""
    excess = (convection + rest.minimum(0)).maximum(0)
    edges = excess.maximum(excess.T)
    return sparse.diags(np.ravel(edges.sum(axis=1))) - edges
