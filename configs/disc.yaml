# yaml-language-server: $schema=pdectl.schema.json
# A disc with a known optimum, against which the errors are measured.
#
# See them fall by four at each refinement:  pdectl sweep disc.yaml mesh.refine=0,1,2,3

parameters:
  r: sqrt(x^2 + y^2)
  alpha: 0.01

mesh:
  disc: {radius: 1, size: 0.2}
  refine: 2                         # new nodes on the rim are moved onto the circle

pde:
  source: 3 + r^4

boundary_conditions:
  - {where: boundary, dirichlet: 0}

objective:
  target: 1 - r^2 + 16*alpha*r^2

control:
  cost: alpha

exact:
  state: 1 - r^2
  control: 1 - r^4
