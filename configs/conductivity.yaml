# An inverse problem: the conductivity at every node, from the temperature inside a plate.
parameters:
  bump: 1 + exp(-30*((x - 0.6)^2 + (y - 0.5)^2))   # the conductivity that made the data
  measured: x + x^2/2
mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}
pde:
  diffusion: k
  source: (60*(x - 0.6)*(1 + x)*(bump - 1) - bump)
boundary_conditions:
  - {where: [xmin, ymin, ymax], dirichlet: measured}
  - {where: xmax, neumann: 2*bump}
objective: {target: measured}
control:
  name: k
  type: coefficient
  reference: 1         # also the first guess
  cost: 1.0e-8
  smoothness: 1.0e-8
  lower: 1
  upper: 5
exact: {control: bump}
