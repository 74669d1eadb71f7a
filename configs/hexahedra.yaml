# yaml-language-server: $schema=pdectl.schema.json
# A cube of hexahedra, with a bound on both the control and the state.

mesh:
  box: {min: [0, 0, 0], max: [1, 1, 1], cells: 16, cell: hexahedron}    # in 2D: quadrilateral

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: 1

control:
  cost: 1.0e-4
  upper: 25

state:
  upper: 0.8
