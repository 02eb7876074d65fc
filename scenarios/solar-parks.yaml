# A June week on the demo's feeder, with three solar parks. At noon their export overloads the cables.
format: 1
name: solar-parks
description: >-
  The CIGRE MV benchmark feeder with BDEW load profiles and the sun of the Potsdam test reference year.
  The solar parks, the fleets and the prices are synthetic.
start: 2024-06-03
days: 7

grid:
  network: create_cigre_network_mv
  v_min_pu: 0.9
  v_max_pu: 1.1

loads:
  scale: 0.7
  profiles: {"Load CI*": g0}

prices: {mean: 0.07, swing: 0.03}

generators:
  - {name: park 5, bus: Bus 5, capacity_kw: 3500, profile: solar}
  - {name: park 8, bus: Bus 8, capacity_kw: 4000, profile: solar}
  - {name: park 10, bus: Bus 10, capacity_kw: 3500, profile: solar}

aggregators:
  - {name: water heaters 6, bus: Bus 6, device: water_heater, devices: 700}
  - {name: water heaters 9, bus: Bus 9, device: water_heater, devices: 700}
  - {name: fridges, bus: Bus 4, device: fridge, devices: 2000}
  - {name: supermarkets, bus: Bus 11, device: supermarket, devices: 150}
