# yaml-language-server: $schema=pdectl.schema.json
# A glowing ceramic bar: it radiates, and conducts less the hotter it is.
#
# Units: metres, watts and kelvin.

parameters:
  sigma: 5.67e-8
  emissivity: 0.8
  room: 300

mesh:
  box: {min: [0, 0], max: [0.1, 0.025], cells: [64, 16]}

pde:
  diffusion: 9000/state             # W/(m K)

boundary_conditions:
  - {where: boundary, nonlinearity: emissivity*sigma*(state^4 - room^4)}

objective:
  target: 1000
  where: ymax

control:                            # W/m³
  cost: 1.0e-11
  lower: 0
  upper: 8.0e6
