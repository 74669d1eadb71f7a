# Warm up as fast as possible to 170 C; the cartridges stand 230 C.
mesh: {file: mould.geo, scale: 0.001}
time: {end: 3600, steps: 40, initial: 25}
pde:
  diffusion: {steel: 29, default: 15}
  capacity: {steel: 7800*460, default: 3.0e6}
boundary_conditions:
  - {where: back, robin: 60, ambient: 30}
  - {where: [xmin, xmax, ymin, ymax, zmax, cavity], robin: 12, ambient: 25}
objective: {target: 170, where: cavity}
control: {where: [z1, z2, z3, z4, z5, z6], space: amplitude, lower: 0, upper: 2.5e7, cost: 1.0e-14}
state: {where: [z1, z2, z3, z4, z5, z6], upper: 230}
