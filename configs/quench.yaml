# Three sprays cool a rail along a ramp. The steel's heat capacity peaks where it transforms.
mesh: {file: ../meshes/rail.geo, scale: 0.001}
units: {length: m, time: s, state: °C, control: W/(m² K)}
time: {end: 120, steps: 15, initial: 850}
pde:
  diffusion: 27
  capacity: 7850*(620 + 400*exp(-((state - 700)/40)^2))
boundary_conditions:
  - {where: [head, web, foot], robin: spray, ambient: 25}   # `spray` is the control
objective: {target: 850 - 2.5*t}
control:
  name: spray
  type: coefficient
  where: [head, web, foot]
  space: amplitude
  cost: 1.0e-6
  lower: 20
  upper: 3000
state: {lower: 520}
