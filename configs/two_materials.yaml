# yaml-language-server: $schema=pdectl.schema.json
# Warm a copper block through the foam around it, without scorching the foam.
#
# Units: metres, watts and degrees Celsius.

mesh:
  box: {min: [0, 0], max: [0.2, 0.1], cells: [64, 32]}

regions:
  copper: {cells: x > 0.1 and x < 0.15 and abs(y - 0.05) < 0.025}
  heater: {cells: x > 0.05 and x < 0.075}

pde:
  diffusion: {copper: 400, default: 0.04}           # W/(m K)

boundary_conditions:
  - {where: boundary, robin: 2, ambient: 20}        # still air, W/(m² K)

objective:
  target: 60
  where: copper

control:                                            # W/m³
  where: heater
  cost: 1.0e-7
  lower: 0
  upper: 1.5e4

state:
  upper: 100
