# yaml-language-server: $schema=pdectl.schema.json
# A control with one value a cell, which stays near a given operating point.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 48}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: 0.5*(x > 0.4)

control:
  space: cellwise
  profile: 1 - 0.5*y                # the source is profile × control
  reference: 10                     # the cost is that of control − reference
  cost: 1.0e-4
  lower: 0
  upper: 30
