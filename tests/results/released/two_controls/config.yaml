# Written by pdectl: the config as it ran (c8ddb103d0f7)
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
  - name: zones
    where: [left, right]
    type: source
    space: amplitude
    profile: 1
    normalize: false
    steady: false
    lower: 0
    upper: .inf
    cost: 0.001
    reference: 0
    sparsity: 0.0
    smoothness: 0.0
    rate:
      lower: -.inf
      upper: 2
      cost: 0.0
  - name: wall
    where: [xmin]
    type: source
    space: nodal
    profile: 1
    normalize: false
    steady: false
    lower: -.inf
    upper: 0.2
    cost: 0.01
    reference: 0
    sparsity: 0.0
    smoothness: 0.0
state:
  name: state
  where: [domain]
  lower: -.inf
  upper: .inf
quantities:
  energy:
    total: zones
    where: [domain]
    over: time
    upper: 1.0
time:
  end: 1.0
  steps: 4
  initial: 0
  scheme: backward-euler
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
units:
  length: m
  time: s
  state: °C
output:
  directory: ../results/two_controls
  probes: []
  checkpoint_seconds: 60.0
  csv_rows: 250000.0
