# A battery module in section: cells on a cold plate, through a thermal pad. One coolant passes
# under them in turn, and warms up on the way. How warm may it come in, with the cells below 40 °C?
mesh: {box: {min: [0, 0], max: [0.16, 0.072], cells: [80, 36]}}
units: {length: m, state: °C, control: °C, flow: W/m}
parameters:
  stream: 260      # the coolant's flow times its heat capacity, for each metre of depth
regions:
  cells: {cells: y > 0.008}
  plate: {cells: y < 0.008}
  first: {facets: "near(y, 0) and x < 0.08"}
  second: {facets: "near(y, 0) and x > 0.08"}
pde:
  diffusion: {cells: [[1.5, 0], [0, 28]], plate: 200}   # the cells' layers stand upright
  source: {cells: 6.0e4, plate: 0}
contacts:
  - {name: pad, between: [cells, plate], conductance: 1500}
boundary_conditions:
  - {where: first, robin: 2500, ambient: inlet}
  - {where: second, robin: 2500, ambient: halfway}
control: {name: inlet, type: coefficient, space: amplitude, cost: 0, lower: 5, upper: 40}
state: {where: cells, upper: 40}
quantities:
  taken: {flow: first}
  halfway: {value: inlet + taken/stream}
  hottest: {max: state, where: cells}
  coldest: {min: state, where: cells}
  spread: {value: hottest - coldest, upper: 8}
  supply: {value: inlet}
objective: {maximize: supply}
