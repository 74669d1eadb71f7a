mesh: {box: {min: [0, 0], max: [1, 1], cells: 4}, refine: 1}
regions: {core: {cells: x < 0.5}}
pde: {diffusion: {core: 2, default: 1}}
boundary_conditions: [{where: boundary, dirichlet: 0}]
objective: {target: sin(pi*x)*sin(pi*y)}
control: {cost: 1e-4, lower: 0, upper: 25}
state: {upper: 0.5}
