# yaml-language-server: $schema=pdectl.schema.json
# A laminate that conducts twenty times better along its fibres than across them.

parameters:
  c: cos(pi/6)                      # the fibres' direction
  s: sin(pi/6)
  along: 1
  across: 0.05

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

pde:
  diffusion:
    - [along*c^2 + across*s^2, (along - across)*c*s]
    - [(along - across)*c*s, along*s^2 + across*c^2]

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: (x - 0.5)^2 + (y - 0.5)^2 < 0.06

control:
  cost: 1.0e-4
  lower: 0
