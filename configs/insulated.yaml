# yaml-language-server: $schema=pdectl.schema.json
# With insulated walls, a steady state exists only if the control removes all that the source adds.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

regions:
  cooler: {cells: x > 0.75}

pde:
  source: 10*exp(-40*((x - 0.25)^2 + (y - 0.7)^2))

# Without boundary_conditions, no heat crosses any wall.

objective:
  target: 1

control:
  where: cooler
  cost: 1.0e-3
  upper: 0                          # it cannot heat
