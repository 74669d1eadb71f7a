mesh: {box: {min: [0], max: [1], cells: 8}}
regions: {left: {cells: x < 0.25}, right: {cells: x > 0.5}}
boundary_conditions: [{where: xmax, robin: 2}]
objective: {target: {table: ramp.csv, column: target}}
control:
  - {name: zones, where: [left, right], space: amplitude, cost: 1e-3, lower: 0, rate: {upper: 2}}
  - {name: wall, where: xmin, cost: 1e-2, upper: 0.2}
quantities: {energy: {total: zones, over: time, upper: 1}}
time: {end: 1, steps: 4}
units: {length: m, time: s, state: °C}
