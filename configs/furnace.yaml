# A round furnace: three ring heaters share 2.5 kW, and hold the charge as near 1500 K as they can.
mesh: {file: ../meshes/furnace.geo, scale: 0.001, axisymmetric: true}   # x is the radius
units: {length: m, state: K, control: W}
pde:
  diffusion: {charge: 5, felt: 0.4, shell: 20, default: 40}
boundary_conditions:
  - {where: boundary, robin: 50, ambient: 300}   # the axis is no part of `boundary`
control:
  name: heaters
  where: [h1, h2, h3]
  space: amplitude
  normalize: true      # so each amplitude is in watts
  cost: 1.0e-9
  lower: 0
  upper: 1000
quantities:
  power: {total: heaters, upper: 2500}
  miss: {max: abs(state - 1500), where: charge}
  loss: {flow: boundary}
objective: {minimize: miss}
