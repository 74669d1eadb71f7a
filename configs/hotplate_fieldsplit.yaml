# The hot plate of hotplate_thick.yaml, by semismooth Newton on the Moreau–Yosida path and nested grids.
# PCFIELDSPLIT preconditions each step's nested matrix, with GAMG on its blocks.
# The heater has no upper limit here. Where it meets one beside the cap, Newton creeps from kink to
# kink, and the default's interior-point method is the better choice.
#
#     mpirun -n 2 pdectl solve hotplate_fieldsplit.yaml

parameters:
  setpoint: 250
  air: 25

mesh:
  file: ../meshes/hotplate.msh
  refine: 1

pde:
  diffusion:
    wafer: 80
    plate: 18
    heater: 3
    supports: 16

boundary_conditions:
  - {where: feet, dirichlet: 20}
  - {where: [top, rim], robin: 20, ambient: air}
  - {where: underside, robin: 5, ambient: air}

objective:
  target: setpoint
  where: wafer

control:
  where: heater
  lower: 0
  cost: 1.0e-13

state:
  where: plate
  upper: 252

solver:
  method: semismooth-newton
  linear: fieldsplit
  nested: true
