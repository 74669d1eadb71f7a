"""Import paths of earlier releases, which lead to the modules' present places."""

from __future__ import annotations

from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_WHOLE = {
    "api": {"driver": "choices driver garbage resuming starts watching"},
    "linear": {
        "linear.petsc": "krylov options",
        "linear.published": "fixed_inverses nonstandard_cg saddle_point",
        "linear.published.engel": "constraint constraint_gmres constraint_multigrid",
        "linear.published.herzog_sachs": "coarse_spectrum scalar_products schoeberl_zulehner",
        "linear.published.rees_stoll_wathen": "block_minres bramble_pasciak mass_and_schur",
        "linear.published.schiela_ulbrich": "schur schur_cg schur_minres",
    },
    "methods": {
        "methods.certificates": "infeasibility optimality",
        "methods.interior": "barriers central_path mehrotra",
        "methods.published": "active_set interior_point mizuno_todd_ye path_following short_step"
        " value_model",
    },
}
MOVED = {
    f"{old}.{name}": f"{new}.{name}"
    for old, places in _WHOLE.items()
    for new, names in places.items()
    for name in names.split()
} | {
    "api.families": "driver.levels",
    "linear.spacetime": "linear",
    "methods.semismooth_newton": "methods.semismooth.moreau_yosida",
}
RENAMED = {
    "api.families": {
        "Family": "Hierarchy",
        "ConfigFamily": "ConfigHierarchy",
        "UflFamily": "UflHierarchy",
    },
    "linear.spacetime": {"SOLVERS": "SOLVERS_IN_TIME"},
}


class Moved(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        known = name.startswith("pdectl.") and name.removeprefix("pdectl.") in MOVED
        return ModuleSpec(name, self) if known else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("pdectl.")
        present, names = import_module(f"pdectl.{MOVED[old]}"), RENAMED.get(old, {})
        vars(module)["__getattr__"] = lambda name: getattr(present, names.get(name) or name)
