mesh: {box: {min: [0], max: [1], cells: 8}}
regions: {left: {cells: x < 0.25}, right: {cells: x > 0.5}}
boundary_conditions: [{where: xmax, robin: 2}]
objective: {target: {table: ramp.csv, column: target}}
control: {where: [left, right], space: amplitude, cost: 1e-3, lower: 0, upper: 4}
time: {end: 1, steps: 4}
output: {probes: [[0.5]]}
