# A hot plate must hold a 0.775 mm silicon wafer at 250 °C. Where should its heater put the power?
#
# Three cooled supports draw heat out of the plate, and its rim loses heat to the air. Next to
# the supports the heater runs at its limit; around them the plate reaches its temperature cap.
#
#     mpirun -n 2 pdectl solve hotplate.yaml

units: {length: m, state: °C, control: W/m³}    # labels; nothing is converted

parameters:
  setpoint: 250
  air: 25

mesh:
  file: ../meshes/thin_hotplate.msh   # its .geo file names the regions used below
  refine: 2                           # each refinement gives eight times the cells

pde:
  diffusion:                      # thermal conductivity, W/(m K)
    wafer: 80                     # silicon, when hot
    plate: 18                     # stainless steel
    heater: 3                     # ceramic with embedded wires
    supports: 16                  # stainless steel, cooler

boundary_conditions:
  - {where: feet, dirichlet: 20}                    # the water-cooled frame
  - {where: [top, rim], robin: 20, ambient: air}    # convection and radiation, W/(m² K)
  - {where: underside, robin: 5, ambient: air}      # behind a heat shield

objective:
  target: setpoint
  where: wafer

control:                          # the heater's power density, W/m³
  where: heater
  lower: 0                        # it cannot cool
  upper: 2.1e7                    # 2.1 W/cm² from the 1 mm layer
  cost: 2.0e-15                   # 1 W/cm² costs as much as missing the setpoint by 0.7 K

state:
  where: [plate, heater]
  upper: 256                      # the cap on the plate's temperature

output:
  probes:
    - [0, 0, 0.0097]              # the wafer's top: at the centre,
    - [0.060, 0, 0.0097]          # above a support,
    - [-0.070, 0, 0.0097]         # and near the edge between two supports
    - [-0.060, 0, 0.0002]         # the heater, just above its underside
