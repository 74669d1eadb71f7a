# The ideal power deposition (scanned ultrasound), at most 150 kW/m3: tumour 43 to 45 C, healthy tissue below 41 C.
mesh: {file: tissue.geo, scale: 0.001}
pde:
  diffusion: {margin: 0.5, healthy: 0.5, default: 0.55}
  reaction: {margin: 8000, healthy: 8000, default: 1800}
  source: {margin: 8000*37 + 700, healthy: 8000*37 + 700, default: 1800*37 + 4000}
boundary_conditions:
  - {where: [xmin, xmax, ymin, ymax, zmin], dirichlet: 37}
  - {where: zmax, robin: 100, ambient: 25}
objective: {target: 37, where: [healthy, margin]}
control: {where: [tumour, margin], lower: 0, upper: 1.5e5, cost: 1.0e-11}
state:
  lower: {tumour: 43, default: -inf}
  upper: {healthy: 41, default: 45}
