format: 1
start: 2024-01-02
days: 2
step_minutes: 60
grid: {tables: grid, feeder: pcc}
loads: {add: [{name: village, bus: b, kw: 1000, kvar: 150}]}
generators: [{name: diesel, bus: c, capacity_kw: 900, regulation: {up_spread: 0.5}}]
aggregators:
  - {name: pumps, bus: b, device: heat_pump, devices: 150, menu: {window_minutes: 480}}
  - {name: cars, bus: c, device: electric_car, devices: 300, menu: {window_minutes: 360}}
  - {name: batteries, bus: c, device: battery, devices: 5, menu: {wait_minutes: [300]}}
market: {lookahead_hours: 8}
plan: {designs: [no-dr], growth: [1]}
