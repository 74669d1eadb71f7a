# The stiffest cantilever of 40% steel, for two loads that never act together:
# one pulls its lower corner down, the other its upper corner up.
#
#     pdectl solve beam.yaml

parameters: {down: 0, up: 0}

cases:
  hanging: {parameters: {down: 1}}
  lifted: {parameters: {up: 1}}

mesh:
  box: {min: [0, 0], max: [2, 1], cells: [96, 48], cell: quadrilateral}

regions:
  foot: {facets: x > 1.999 and y < 0.13}
  head: {facets: x > 1.999 and y > 0.87}

fields:
  u:
    elasticity: {young: 1.0e-6 + steel^3, poisson: 0.3}
    boundary_conditions:
      - {where: xmin, dirichlet: 0}
      - {where: foot, traction: [0, -down]}
      - {where: head, traction: [0, up]}

objective:                          # the work of the load
  - {integrand: "-down*u[1]", where: foot}
  - {integrand: "up*u[1]", where: head}

quantities:
  share: {mean: steel, upper: 0.4}

control:
  name: steel
  type: coefficient
  cost: 0
  lower: 0
  upper: 1
  reference: 0.4
  filter: 0.02
  sharpness: 8

continuation:
  control.sharpness: [1, 4, 8]
