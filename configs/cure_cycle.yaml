# An autoclave cures half of a 16 mm laminate to 0.9 in three hours, with the coolest air. The
# reaction gives off heat, and no point may pass 150 °C. The degree of cure is a history.
mesh: {box: {min: [0], max: [0.008], cells: 8}}
units: {length: m, time: s, state: °C, control: °C}
time: {end: 10800, steps: 60, initial: 20, scheme: bdf2}
parameters:
  kinetics: 1.5e5*exp(-8000/(state + 273.15))*(0.05 + cure)*(1 - cure)
pde: {diffusion: 0.5, capacity: 1.6e6, source: 1.3e8*kinetics}
boundary_conditions:
  - {where: xmax, robin: 60, ambient: air}
fields:
  cure: {rate: kinetics}
control:
  name: air
  type: coefficient
  space: amplitude
  cost: 1.0e-4
  reference: 20
  lower: 20
  upper: 185
  rate: {lower: -0.05, upper: 0.05, from: 20}
state:
  - {name: exotherm, upper: 150}
  - {name: cured, of: cure, lower: 0.9, at: end}
output: {probes: [[0]]}
