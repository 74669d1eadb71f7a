# yaml-language-server: $schema=pdectl.schema.json
# A bound on state + ε·control, whose multiplier is a function and not a measure.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: 2*x*y

control:
  cost: 1.0e-3

state:
  upper: 0.3
  lavrentiev: 1.0e-3                # ε; the exact bound is the limit ε → 0
