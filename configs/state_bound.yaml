# yaml-language-server: $schema=pdectl.schema.json
# Heat a plate towards a ridge of temperature that an upper bound cuts off.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: 8*x*(1 - x)*sin(pi*y)     # its peak is 2

control:
  cost: 1.0e-4

state:
  upper: 1.2                        # holds at every node
