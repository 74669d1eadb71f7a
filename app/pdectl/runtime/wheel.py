"""Lets the DOLFINx wheel be imported in any order.

With the wheel, a script that imports dolfinx before mpi4py fails to find libmpi. So where pdectl is
installed with the wheel, and only there, hatch_build.py has a copy of this file run whenever
Python starts. That takes 0.4 ms, since it imports nothing.
"""

import sys


class LoadMpiFirst:
    """An import hook that loads mpi4py before DOLFINx or petsc4py, and finds no module itself."""

    used = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py") and not self.used:
            from importlib.util import find_spec

            self.used = True
            if find_spec("dolfinx_solver") is not None:
                __import__("mpi4py.MPI")


sys.meta_path.insert(0, LoadMpiFirst())
