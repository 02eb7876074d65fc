# A winter week on a long rural feeder. No line is overloaded, but in the evening the voltage sags at the far ends.
format: 1
name: rural-winter
description: >-
  Baran and Wu's 33-bus feeder with BDEW household profiles and the Potsdam test reference year.
  The fleets, the reserve plants and the prices are synthetic.
start: 2024-01-01
days: 7

grid:
  network: case33bw
  v_min_pu: 0.92

loads: {scale: 0.7}

market:
  lookahead_hours: 8   # lets the evening's blocks rebound after midnight

generators:
  - {name: biogas, bus: 15, capacity_kw: 400, regulation: {up_spread: 0.25}}
  - {name: diesel, bus: 30, capacity_kw: 600, regulation: {up_spread: 0.55}}

aggregators:
  - {name: heat pumps 12, bus: 12, device: heat_pump, devices: 80}
  - {name: heat pumps 17, bus: 17, device: heat_pump, devices: 80}
  - {name: heat pumps 32, bus: 32, device: heat_pump, devices: 120}
  - {name: water heaters 14, bus: 14, device: water_heater, devices: 200}
  - {name: water heaters 29, bus: 29, device: water_heater, devices: 200}
