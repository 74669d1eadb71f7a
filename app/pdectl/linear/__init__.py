"""Solvers for the Newton system. A new one is a file here and a line in ``SOLVERS``."""

_PAPERS = "pdectl.papers"
SOLVERS = {
    "auto": "pdectl.linear.auto:Auto",
    "multigrid": "pdectl.linear.auto:OnlyMultigrid",
    "fieldsplit": "pdectl.linear.fieldsplit:Fieldsplit",
    "direct": "pdectl.linear.direct:Direct",
    "schur-cg": f"{_PAPERS}.schiela_ulbrich.schur_cg:SchurCG",
    "schur-minres": f"{_PAPERS}.schiela_ulbrich.schur_minres:SchurMinres",
    "block-minres": f"{_PAPERS}.rees_stoll_wathen.block_minres:BlockMinres",
    "bramble-pasciak": f"{_PAPERS}.rees_stoll_wathen.bramble_pasciak:BramblePasciak",
    "schoeberl-zulehner": f"{_PAPERS}.herzog_sachs.schoeberl_zulehner:SchoeberlZulehner",
    "constraint-gmres": f"{_PAPERS}.engel.constraint_gmres:ConstraintGmres",
    "constraint-multigrid": f"{_PAPERS}.engel.constraint_multigrid:ConstraintMultigrid",
}
"""Each makes a ``LinearSolver`` from a ``Layout``. Its keyword-only parameters are its options."""

SOLVERS_IN_TIME = {
    name: SOLVERS[name] for name in ("auto", "multigrid", "fieldsplit", "direct")
} | {"schur-cg": f"{_PAPERS}.schiela_ulbrich.parabolic:SchurCG"}
