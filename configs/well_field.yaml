# Six wells pump as much as they can, while the heads stay up: a linear programme.
mesh: {file: ../meshes/aquifer.geo}
units: {length: m, state: m, control: m³/s}
pde:
  diffusion: {clay: 1.0e-5, default: 5.0e-3}   # the transmissivity
  source: 0.15/3.156e7                         # 150 mm of recharge a year
boundary_conditions:
  - {where: xmin, dirichlet: 50}
control:
  name: pumps
  where: [w1, w2, w3, w4, w5, w6]
  space: amplitude
  profile: -1
  normalize: true
  cost: 0
  lower: 0
  upper: 0.05
state:
  - {lower: 38}
  - {name: wetland_head, where: wetland, lower: 48.5}
quantities:
  inflow: {total: pumps}   # negative, as the profile is
objective: {minimize: inflow}
