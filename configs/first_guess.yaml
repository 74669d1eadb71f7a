# yaml-language-server: $schema=pdectl.schema.json
# An objective with two wells has two optima; the first guess decides which one is found.
#
# Find the other:  pdectl solve first_guess.yaml --set solver.start.state=-1
# Try a control of your own:  pdectl simulate first_guess.yaml --control "1 + x"

mesh:
  box: {min: [0, 0], max: [1, 1], cells: 32}

pde:
  reaction: 1

objective:
  integrand: (state^2 - 1)^2 + 0.2*x*state

control:
  cost: 0.05

solver:
  start: {state: 1}                 # or the folder of an earlier result
