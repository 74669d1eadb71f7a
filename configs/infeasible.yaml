# yaml-language-server: $schema=pdectl.schema.json
# An impossible wish: pdectl ends with exit status 4, and says where the bound is missed.
#
# It can be met with a stronger heater:  pdectl solve infeasible.yaml --set control.upper=40

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 32}

regions:
  sample: {cells: abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: 1
  where: sample

control:
  cost: 1.0e-4
  lower: 0
  upper: 10

state:
  where: sample
  lower: 0.9
