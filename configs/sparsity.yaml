# yaml-language-server: $schema=pdectl.schema.json
# Where should the actuators go? An L¹ cost switches the control off wherever it helps little.

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 64}

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: sin(2*pi*x)*sin(pi*y)*(1 + y)

control:
  cost: 1.0e-5
  sparsity: 8.0e-3                  # adds 0.008 ∫ |control|; more gives smaller patches
  lower: -80
  upper: 80
