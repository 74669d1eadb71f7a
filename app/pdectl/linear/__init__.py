"""Solvers for the Newton system. A new one is a file here and a line in ``SOLVERS``."""

SOLVERS = {
    "auto": "pdectl.linear.auto:Auto",
    "multigrid": "pdectl.linear.multigrid:Multigrid",
    "fieldsplit": "pdectl.linear.fieldsplit:Fieldsplit",
    "direct": "pdectl.linear.direct:Direct",
    "schur-cg": "pdectl.linear.schur_cg:SchurCG",
    "schur-minres": "pdectl.linear.schur_minres:SchurMinres",
    "block-minres": "pdectl.linear.block_minres:BlockMinres",
    "bramble-pasciak": "pdectl.linear.bramble_pasciak:BramblePasciak",
    "schoeberl-zulehner": "pdectl.linear.schoeberl_zulehner:SchoeberlZulehner",
    "constraint-gmres": "pdectl.linear.constraint_gmres:ConstraintGmres",
    "constraint-multigrid": "pdectl.linear.constraint_multigrid:ConstraintMultigrid",
}
"""Each makes a ``LinearSolver`` from a ``Layout``. Its keyword-only parameters are its options."""
