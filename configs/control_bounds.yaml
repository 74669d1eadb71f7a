# yaml-language-server: $schema=pdectl.schema.json
# A heater that cannot cool, and whose power is limited.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: exp(-30*((x - 0.3)^2 + (y - 0.6)^2))

control:
  cost: 1.0e-5
  lower: 0
  upper: 60 - 30*y                  # a bound may vary in space
