# Written by pdectl: the config as it ran (778d75aec997)
parameters: {}
mesh:
  box:
    min: [0.0]
    max: [1.0]
    cells: [8]
    cell: interval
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
  - target: sin(pi*x)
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
  lower: -.inf
  upper: .inf
  cost: 1e-06
  reference: 0
  sparsity: 0.0
  smoothness: 0.0
state:
  name: state
  where: [domain]
  lower: -.inf
  upper: .inf
quantities: {}
tune:
  miss: 0.2
discretization:
  degree: 1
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
  directory: ../../results/tuned
  probes: []
  checkpoint_seconds: 60.0
  csv_rows: 250000.0
