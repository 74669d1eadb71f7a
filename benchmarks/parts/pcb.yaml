# Rework preheater: infrared flux from below brings the BGA site to 150 C; the connector stands 125 C.
mesh: {file: pcb.geo, scale: 0.001}
pde:
  diffusion: {copper: 390, fr4: 0.3}
boundary_conditions:
  - {where: [top, bottom], robin: 15, ambient: 25}
objective: {target: 150, where: bga}
control: {where: bottom, lower: 0, upper: 2.0e4, cost: 1.0e-9}   # W/m2; 1e4 W/m2 costs as much as 0.3 K
state:
  where: top
  upper: "where(0.0599 < x < 0.0721 and 0.0299 < y < 0.0501, 125, 155)"
