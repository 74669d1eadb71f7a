# yaml-language-server: $schema=pdectl.schema.json
# Set the temperature of two walls, to shape the temperature between them.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 48}

pde:
  source: 4

boundary_conditions:
  - {where: ymin, dirichlet: 0}     # wins the corners that it shares with the control

objective:
  target: y*(1 + x)

control:
  where: [xmin, xmax]
  type: dirichlet                   # state = control on these facets
  cost: 1.0e-3
  lower: 0
  upper: 1.5
