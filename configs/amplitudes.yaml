# yaml-language-server: $schema=pdectl.schema.json
# Three heaters with one dial each.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

regions:
  west: {cells: (x - 0.2)^2 + (y - 0.3)^2 < 0.01}
  east: {cells: (x - 0.8)^2 + (y - 0.3)^2 < 0.01}
  north: {cells: abs(x - 0.5) < 0.25 and abs(y - 0.8) < 0.05}

boundary_conditions:
  - {where: boundary, robin: 4, ambient: 0}

objective:
  target: 1 + x/2

control:
  where: [west, east, north]
  space: amplitude                  # one number for each; see `amplitudes` in the summary
  cost: 1.0e-6
  lower: 0
  upper: 100
