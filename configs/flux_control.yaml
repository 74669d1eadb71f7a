# yaml-language-server: $schema=pdectl.schema.json
# Feed heat through one side of a slab, to level the temperature on the opposite side.

mesh:
  box: {min: [0, 0, 0], max: [1, 1, 0.25], cells: [24, 24, 6]}

boundary_conditions:
  - {where: [xmin, xmax, ymin, ymax], robin: 2, ambient: 0}
  - {where: zmax, robin: 0.5, ambient: 0}

objective:
  target: 1
  where: zmax                       # observed on facets

control:
  where: zmin                       # a control on facets is a flux
  cost: 1.0e-4
  lower: 0
  upper: 4
