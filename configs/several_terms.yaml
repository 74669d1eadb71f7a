# yaml-language-server: $schema=pdectl.schema.json
# Keep one room warm and another cool from a third, and pay for the heat that escapes.

mesh:
  box: {min: [0, 0], max: [2, 1], cells: [64, 32]}

regions:
  office: {cells: x > 1.5 and y > 0.5}
  store: {cells: x > 1.5 and y < 0.25}
  boiler: {cells: x < 0.5}

boundary_conditions:
  - {where: ymin, robin: 3, ambient: 0}
  - {where: ymax, robin: 0.2, ambient: 0}

objective:                          # the terms add up
  - {target: 1, where: office, weight: 10}
  - {target: 0.2, where: store, weight: 1 + y}
  - {integrand: 0.01*state, where: ymax}

control:
  where: boiler
  cost: 1.0e-4
  lower: 0

state:                              # a bound far from the control
  where: store
  upper: 0.4
