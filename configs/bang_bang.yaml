# yaml-language-server: $schema=pdectl.schema.json
# A control that costs nothing is at one of its bounds wherever the target is out of reach.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 48}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: (x - y)*(x + y - 0.8)

control:
  cost: 0                           # needs both bounds
  lower: -1
  upper: 2
