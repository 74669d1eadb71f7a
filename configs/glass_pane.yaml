# A glass pane, 4 mm thick, is heated from below. Its top face is to be hot in one spot, under a cap.
#
# The cells are eight times as wide as they are high, and the bound lies across the pane from the
# control. Units: metres, watts and degrees Celsius.

mesh:
  box: {min: [0, 0, 0], max: [0.4, 0.4, 0.004], cells: [48, 48, 4]}

pde: {diffusion: 1.1}

boundary_conditions:
  - {where: zmax, robin: 25, ambient: 20}

objective:
  target: 80 + 60*exp(-((x - 0.2)^2 + (y - 0.15)^2)/0.01)
  where: zmax

control: {where: zmin, cost: 1.0e-9, lower: 0, upper: 2500}       # W/m²

state: {where: zmax, upper: 110}
