"""Solvers for the Newton system of a time-dependent problem, under the stationary ones' names."""

SOLVERS = {
    "auto": "pdectl.linear.spacetime.auto:Auto",
    "multigrid": "pdectl.linear.spacetime.multigrid:Multigrid",
    "schur-cg": "pdectl.linear.spacetime.schur_cg:SchurCG",
    "direct": "pdectl.linear.spacetime.direct:AssembledDirect",
}
