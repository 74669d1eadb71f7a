# A copper strip with a brass section, between two cooled clamps. The largest current that keeps it
# below 90 °C, and its thermal stress below 120 MPa. The conductivity falls as it warms.
mesh: {box: {min: [0, 0], max: [0.2, 0.04], cells: [60, 12]}}
units: {length: m, state: °C}
regions:
  brass: {cells: 0.08 < x < 0.12 and y > 0.01}
parameters:
  cold: {brass: 1.5e7, default: 5.8e7}
  sigma: cold/(1 + 0.003*(state - 20))
pde:
  diffusion: {brass: 110, default: 390}
  source: sigma*dot(grad(V), grad(V))
boundary_conditions:
  - {where: [xmin, xmax], robin: 2.0e4, ambient: 20}
fields:
  V:
    units: V
    diffusion: sigma
    boundary_conditions:
      - {where: xmin, dirichlet: 0}
      - {where: xmax, dirichlet: voltage}
  u:
    units: m
    elasticity: {young: 1.1e11, poisson: 0.34, strain: 1.7e-5*(state - 20), plane: stress}
    boundary_conditions:
      - {where: [xmin, xmax], dirichlet: [0, null]}
control: {name: voltage, type: coefficient, space: amplitude, cost: 0, lower: 0, upper: 0.2, reference: 0.01}
state:
  - {name: heat, upper: 90}
  - {name: stress, of: mises(u), upper: 1.2e8}
quantities:
  current: {flow: xmin, of: V}     # for each metre of thickness
objective: {maximize: current}
