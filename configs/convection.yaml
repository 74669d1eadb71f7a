# yaml-language-server: $schema=pdectl.schema.json
# Dose a fast stream, so that it leaves the channel with a given profile.

mesh:
  box: {min: [0, 0], max: [3, 1], cells: [96, 32]}

regions:
  injector: {cells: x > 0.5 and x < 1}

pde:
  diffusion: 2.0e-3
  convection: [4*y*(1 - y), 0]      # it dominates, so the equation is stabilised
  reaction: 0.1                     # the substance decays

boundary_conditions:
  - {where: xmin, dirichlet: 0}

objective:
  target: 0.5 + 0.5*y
  where: xmax

control:
  where: injector
  cost: 1.0e-3
  lower: 0
  upper: 1.8
