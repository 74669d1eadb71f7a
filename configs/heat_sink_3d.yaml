# A tree of conductor in a heated block: a quarter of it, with the cold spot in one corner.
# The result's folder has its surface as design.stl.
#
#     mpirun -n 2 pdectl solve heat_sink_3d.yaml

mesh:
  box: {min: [0, 0, 0], max: [1, 1, 1], cells: 32}

regions:
  sink: {facets: z < 1e-9 and x < 0.26 and y < 0.26}

pde:
  diffusion: 0.01 + 0.99*copper^3
  source: 1

boundary_conditions:
  - {where: sink, dirichlet: 0}

objective: {integrand: state}

quantities:
  share: {mean: copper, upper: 0.2}

control:
  name: copper
  type: coefficient
  cost: 0
  lower: 0
  upper: 1
  reference: 0.2
  smoothness: 2.0e-4                # a price on the surface, and cheaper to solve than a filter
