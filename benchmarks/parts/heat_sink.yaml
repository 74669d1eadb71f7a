# 40% of conductor in an evenly heated square with two cold sides, as in dolfin-adjoint's example.
parameters: {power: 5}
mesh: {box: {min: [0, 0], max: [1, 1], cells: 250}}
pde: {diffusion: 1.0e-3 + 0.999*a^power, source: 0.01}
boundary_conditions:
  - {where: [xmin, ymax], dirichlet: 0}
objective: {integrand: 0.01*state}
quantities: {metal: {integral: a, upper: 0.4}}
control: {name: a, type: coefficient, cost: 0, smoothness: 2.0e-8, lower: 0, upper: 1, reference: 0.4}
continuation: {parameters.power: [1, 2, 3, 5]}
