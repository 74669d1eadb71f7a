# yaml-language-server: $schema=pdectl.schema.json
# Reconstruct a source from five thermometers.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  # A longer list is better kept in a file with the columns x, y and value:  points: sensors.csv
  points: [[0.25, 0.25], [0.75, 0.25], [0.5, 0.5], [0.25, 0.75], [0.75, 0.75]]
  values: [0.12, 0.31, 0.35, 0.10, 0.22]

control:
  cost: 1.0e-6                      # picks the smallest of the sources that fit
  lower: 0

output:
  probes: [[0.75, 0.25], [0.5, 0.25]]
