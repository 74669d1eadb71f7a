# Each outfall would like to release 50 g/s; the intake stands 0.5 g/m3.
parameters:
  depth: 2
  area: pi*2^2
  swirl: 0.5*6^2/((x - 450)^2 + (y - 25)^2)^2   # of the potential flow around the pier
mesh: {file: river.geo}
pde:
  diffusion: 0.03                 # transverse mixing, m2/s; the cell Peclet number is about 20
  convection: [0.5 - swirl*((x - 450)^2 - (y - 25)^2), -2*swirl*(x - 450)*(y - 25)]
boundary_conditions: [{where: xmin, dirichlet: 0}]
control: {where: [o1, o2, o3], space: amplitude, profile: 1/(area*depth), lower: 0, upper: 50, reference: 50, cost: 1}
state: {where: intake, upper: 0.5}
