mesh: {box: {min: [0, 0], max: [1, 1], cells: 3}}
discretization: {degree: 2}
boundary_conditions: [{where: boundary, dirichlet: 0}]
objective: {target: sin(pi*x)*sin(pi*y)}
control: {cost: 1e-4, lower: 0, upper: 15}
