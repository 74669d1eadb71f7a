# Where should the copper go? Lay out 40% of conductor in an evenly heated plate with one cold spot,
# so that it stays coolest. The result's folder has the outline as design.svg.
#
#     pdectl solve heat_sink.yaml

parameters:
  power: 3                          # grey material conducts less than its share, so it does not pay

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

regions:
  sink: {facets: x < 1e-9 and 0.37 < y < 0.63}

pde:
  diffusion: 0.01 + 0.99*copper^power
  source: 1

boundary_conditions:
  - {where: sink, dirichlet: 0}

objective: {integrand: state}

quantities:
  share: {mean: copper, upper: 0.4}

control:
  name: copper
  type: coefficient
  cost: 0
  lower: 0
  upper: 1
  reference: 0.4                    # the first guess
  filter: 0.02                      # sets the finest branch, whatever the mesh
  sharpness: 4                      # pushes the filtered field towards black and white

continuation:                       # the first stage is convex
  parameters.power: [1, 3, 3]
  control.sharpness: [0, 1, 4]
