# Written by pdectl: the config as it ran (3f5193818ac8)
parameters: {}
mesh:
  box:
    min: [0.0]
    max: [1.0]
    cells: [8]
    cell: interval
  scale: 1.0
  refine: 0
regions:
  left:
    cells: x < 0.25
  right:
    cells: x > 0.5
pde:
  diffusion: 1
  reaction: 0
  source: 0
  capacity: 1
boundary_conditions:
  - where: [xmax]
    robin: 2
objective:
  - target:
      table: ../ramp.csv
      column: target
    where: [domain]
    weight: 1
control:
  where: [left, right]
  type: source
  space: amplitude
  profile: 1
  lower: 0
  upper: 4
  cost: 0.001
  reference: 0
  sparsity: 0.0
state:
  where: [domain]
  lower: -.inf
  upper: .inf
time:
  end: 1.0
  steps: 4
  initial: 0
  scheme: backward-euler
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
  directory: ../results/in_time
  probes: [[0.5]]
  checkpoint_seconds: 60.0
