# Written by pdectl: the config as it ran (7188e4b3e7ce)
parameters: {}
mesh:
  box:
    min: [0.0, 0.0]
    max: [1.0, 1.0]
    cells: [4, 4]
    cell: triangle
  scale: 1.0
  refine: 1
regions:
  core:
    cells: x < 0.5
pde:
  diffusion:
    core: 2
    default: 1
  reaction: 0
  source: 0
boundary_conditions:
  - where: [boundary]
    dirichlet: 0
objective:
  - target: sin(pi*x)*sin(pi*y)
    where: [domain]
    weight: 1
control:
  where: [domain]
  type: source
  space: nodal
  profile: 1
  lower: 0
  upper: 25
  cost: 0.0001
  reference: 0
  sparsity: 0.0
state:
  where: [domain]
  lower: -.inf
  upper: 0.5
discretization:
  mass: lumped
  stabilization: auto
solver:
  method: auto
  linear: auto
  nested: true
  tolerance: 1e-08
  feasibility: 1e-06
  max_steps: 200
  petsc: {}
output:
  directory: ../results/stationary
  probes: []
  checkpoint_seconds: 60.0
