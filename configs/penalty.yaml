# yaml-language-server: $schema=pdectl.schema.json
# A soft limit on the state: going beyond it is allowed, at a price.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: sin(2*pi*x)*sin(pi*y)

control:
  cost: 1.0e-4

state:
  lower: -0.4
  upper: 0.4
  penalty: 100                      # adds 100/2 ∫ violation²; see `violation` in the summary
