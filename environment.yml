# DOLFINx and what it is built with. The Python libraries come from PyPI: see pyproject.toml.
name: pdectl
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=3.25.*=real*
  - mpich=5
  - c-compiler
  - pip
