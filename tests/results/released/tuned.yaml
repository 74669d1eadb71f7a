mesh: {box: {min: [0], max: [1], cells: 8}}
boundary_conditions: [{where: boundary, dirichlet: 0}]
objective: {target: sin(pi*x)}
control: {cost: 1e-6}
tune: {miss: 0.1}
