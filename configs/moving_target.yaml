# yaml-language-server: $schema=pdectl.schema.json
# Follow a warm spot that circles a plate, with a source that can only heat.

parameters:
  angle: 2*pi*t

mesh:
  box: {min: [-1, -1], max: [1, 1], cells: 32}

time: {end: 1, steps: 32}           # from a state of 0; or  scheme: crank-nicolson

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: exp(-10*((x - 0.5*cos(angle))^2 + (y - 0.5*sin(angle))^2))

control:
  cost: 1.0e-4
  lower: 0
  upper: 20

output:
  probes: [[0, 0.5]]                # summary.json has its state at each time
