# DOLFINx and what it is built with. The Python libraries come from PyPI: see pyproject.toml.
# Left to choose, the solver may take BLIS, which runs at a sixth of the speed on a CPU that it does not know.
name: pdectl
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=3.25.*=real*
  - libblas=*=*openblas
  - mpich=5
  - c-compiler
  - pip
