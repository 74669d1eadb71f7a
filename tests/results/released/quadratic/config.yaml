# Written by pdectl: the config as it ran (a38180a3248e)
parameters: {}
mesh:
  box:
    min: [0.0, 0.0]
    max: [1.0, 1.0]
    cells: [3, 3]
    cell: triangle
  scale: 1.0
  refine: 0
regions: {}
pde:
  diffusion: 1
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
  name: control
  where: [domain]
  type: source
  space: nodal
  profile: 1
  normalize: false
  steady: false
  lower: 0
  upper: 15
  cost: 0.0001
  reference: 0
  sparsity: 0.0
  smoothness: 0.0
state:
  name: state
  where: [domain]
  lower: -.inf
  upper: .inf
quantities: {}
discretization:
  degree: 2
  mass: lumped
  stabilization: auto
  data: auto
solver:
  method: auto
  linear: auto
  nested: true
  tolerance: 1e-08
  feasibility: 1e-06
  accuracy: auto
  max_steps: 200
  petsc: {}
output:
  directory: ../results/quadratic
  probes: []
  checkpoint_seconds: 60.0
  csv_rows: 250000.0
