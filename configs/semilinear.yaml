# yaml-language-server: $schema=pdectl.schema.json
# A reaction that consumes more the higher the concentration is.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 48}

pde:
  nonlinearity: 20*state^3          # on the equation's left side

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: 1 + x

control:
  cost: 1.0e-5
  upper: 90

state:
  upper: 1.5
