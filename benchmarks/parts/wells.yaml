# Pump as much as possible: the head stays above 38 m in the wells and above 48.5 m under the wetland.
# There is no term that is linear in the control, so a far `reference` stands in for it.
parameters: {area: pi*0.3^2}
mesh: {file: ../../meshes/aquifer.geo}
pde:
  diffusion: {clay: 1.0e-5, default: 5.0e-3}     # transmissivity, m2/s
  source: 0.15/3.156e7                           # recharge, 150 mm a year
boundary_conditions:
  - {where: xmin, dirichlet: 50}
objective: {target: 50, weight: 0}
control: {where: [w1, w2, w3, w4, w5, w6], space: amplitude, profile: -1/area, lower: 0, upper: 0.05, reference: 100, cost: 1}  # m3/s
state:
  lower: {wetland: 48.5, default: 38}
