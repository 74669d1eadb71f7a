# yaml-language-server: $schema=pdectl.schema.json
# Warm the hot plate up: reach the setpoint in 20 minutes, and never pass the cap.
#
# The plate, its heater and its losses are those of hotplate.yaml. The result is a time series:
# open solution.xdmf in ParaView and press play.
#
#     mpirun -n 2 pdectl solve hotplate_warmup.yaml

units: {length: m, time: s, state: °C, control: W/m³}    # labels; nothing is converted

parameters:
  setpoint: 250
  air: 25

mesh:
  file: ../meshes/hotplate.msh
  refine: 0                       # each refinement gives eight times the cells

time:
  end: 1200
  steps: 20
  initial: air

pde:
  diffusion: {wafer: 80, plate: 18, heater: 3, supports: 16}                 # W/(m K)
  capacity: {wafer: 1.8e6, plate: 3.9e6, heater: 2.8e6, supports: 3.9e6}     # J/(m³ K)

boundary_conditions:
  - {where: feet, dirichlet: 20}
  - {where: [top, rim], robin: 20, ambient: air}
  - {where: underside, robin: 5, ambient: air}

objective:
  target: setpoint
  where: wafer
  at: end                         # only the final temperature counts

control:                          # the heater's power density, W/m³
  where: heater
  lower: 0
  upper: 3.0e6
  cost: 1.0e-15                   # 1 W/cm³ for 1000 s costs as much as missing the setpoint by 1 K

state:
  where: plate
  upper: 252                      # at every step

verify: {tighten: true}           # and on a finer mesh and finer steps too

output:
  probes:
    - [0, 0, 0.021]               # the wafer's top: at the centre,
    - [0.060, 0, 0.021]           # and above a support
    - [-0.060, 0, 0.001]          # the heater, just above its underside
